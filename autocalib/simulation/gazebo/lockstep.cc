// A Gazebo 11 system plugin that steps and renders only when asked. server.py is the other end.
//
// lockstep.txt lists the parts, one a line: `joint NAME`, `link NAME`, `imu NAME`, `camera FX FY CX CY NAME`.
// Standard input is a socket, and all on it but pixels is doubles. Poses are x y z qx qy qz qw in the world.
//   ready:  the plugin sends one double
//   step:   0, N, then N rows of the springs' rest angles
//           -> N rows of the joints' torques, each IMU's rate and specific force, and the links' poses
//   render: 1, a camera's index, then the links' poses -> RGB bytes
// When the socket closes, so does gzserver.

#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <condition_variable>
#include <fstream>
#include <mutex>
#include <thread>
#include <vector>

#include <gazebo/common/Events.hh>
#include <gazebo/common/Plugin.hh>
#include <gazebo/physics/Joint.hh>
#include <gazebo/physics/Link.hh>
#include <gazebo/physics/Model.hh>
#include <gazebo/physics/PhysicsIface.hh>
#include <gazebo/physics/World.hh>
#include <gazebo/rendering/Camera.hh>
#include <gazebo/rendering/Distortion.hh>
#include <gazebo/rendering/RenderingIface.hh>
#include <gazebo/rendering/Scene.hh>
#include <gazebo/rendering/Visual.hh>
#include <gazebo/sensors/CameraSensor.hh>
#include <gazebo/sensors/ImuSensor.hh>
#include <gazebo/sensors/SensorManager.hh>
#include <gazebo/sensors/SensorsIface.hh>
#include <gazebo/transport/TopicManager.hh>

#include <OgreCompositionPass.h>
#include <OgreCompositionTargetPass.h>
#include <OgreCompositorChain.h>
#include <OgreCompositorManager.h>
#include <OgreHardwarePixelBuffer.h>
#include <OgreTextureManager.h>

namespace {

using namespace gazebo;
using ignition::math::Pose3d;
using ignition::math::Vector2d;
using ignition::math::Vector3d;
using Numbers = std::vector<double>;

[[noreturn]] void Fail(const std::string &problem) {
  std::cerr << problem << std::endl;
  _exit(1);
}

Numbers Receive(size_t count) {
  Numbers numbers(count);
  const ssize_t size = count * sizeof(double);
  for (ssize_t done = 0, part; done < size; done += part) {
    part = recv(STDIN_FILENO, reinterpret_cast<char *>(numbers.data()) + done, size - done, 0);
    if (part < 0 && errno == EINTR) part = 0;
    else if (part <= 0) _exit(0);
  }
  return numbers;
}

void Send(const void *data, ssize_t size) {
  for (ssize_t done = 0, part; done < size; done += part) {
    part = send(STDIN_FILENO, static_cast<const char *>(data) + done, size - done, MSG_NOSIGNAL);
    if (part < 0 && errno == EINTR) part = 0;
    else if (part <= 0) _exit(0);
  }
}

void Append(Numbers &numbers, const Vector3d &v) { numbers.insert(numbers.end(), {v.X(), v.Y(), v.Z()}); }

template <typename Pointer>
Pointer Found(Pointer part, const std::string &name) {
  if (!part) Fail("'" + name + "' was not loaded.");
  return part;
}

template <typename Sensor>
std::shared_ptr<Sensor> FindSensor(const std::string &name) {
  return Found(std::dynamic_pointer_cast<Sensor>(sensors::get_sensor(name)), name);
}

// Gazebo's shader looks each pixel's source up in a map that is rounded to whole pixels, which tears the
// image, and that measures radii in image sides. Refill it with the exact inverse of Gazebo's own model,
// with radii in focal lengths. `focal` and `centre` are in px.
void RefineDistortion(const rendering::CameraPtr &camera, Vector2d focal, Vector2d centre) {
  const auto lens = camera->LensDistortion();
  if (!lens) return;
  const auto map = Ogre::TextureManager::getSingleton().getByName(camera->Name() + "_distortionTex");
  if (!map.get()) Fail("The camera '" + camera->Name() + "' has no distortion map.");
  lens->SetCrop(false);
  const Vector2d size(camera->ImageWidth(), camera->ImageHeight());
  focal /= size;
  centre /= size;
  const size_t width = map->getWidth(), height = map->getHeight();
  std::vector<float> texels;
  for (size_t row = 0; row < height; ++row) {
    for (size_t column = 0; column < width; ++column) {
      const Vector2d seen = (Vector2d((column + 0.5) / width, (row + 0.5) / height) - centre) / focal;
      Vector2d ray = seen, miss = Vector2d::One;
      for (int i = 0; i < 100 && miss.SquaredLength() > 1e-14; ++i) {
        miss = seen - lens->Distort(ray, {0, 0}, lens->K1(), lens->K2(), lens->K3(), lens->P1(), lens->P2());
        ray += miss;
      }
      const Vector2d source = centre + focal * ray;
      texels.insert(texels.end(), {static_cast<float>(source.X()), static_cast<float>(source.Y()), 0});
    }
  }
  map->getBuffer()->blitFromMemory(Ogre::PixelBox(width, height, 1, Ogre::PF_FLOAT32_RGB, texels.data()));
}

// All cameras share one distortion pass, so they would all get the lens that was loaded last.
void SelectDistortion(const rendering::CameraPtr &camera) {
  if (!camera->LensDistortion()) return;
  const auto chain = Ogre::CompositorManager::getSingleton().getCompositorChain(camera->OgreViewport());
  const auto pass = chain->getCompositor("CameraDistortionMap/Default")->getTechnique()->getOutputTargetPass();
  pass->getPass(0)->setMaterialName("Gazebo/" + camera->Name() + "_CameraDistortionMap");
}

// Gazebo's events are not thread-safe. So this is a system plugin, which is loaded before any thread starts,
// and the world stays paused until its sensors are loaded.
class Lockstep : public SystemPlugin {
 public:
  void Load(int, char **) override {
    on_step_ = event::Events::ConnectWorldUpdateBegin([this](const auto &info) { BeforeStep(info.simTime); });
    on_render_ = event::Events::ConnectPostRender([this] { AfterRender(); });
  }

 private:
  // In the physics thread.
  void BeforeStep(const common::Time &time) {
    if (steps_left_ > 0) {
      Measure();
      if (--steps_left_ == 0) Send(readings_.data(), readings_.size() * sizeof(double));
    }
    while (steps_left_ == 0) Serve();
    const double *rests = &rests_[rests_.size() - steps_left_ * joints_.size()];
    for (const auto &joint : joints_)
      joint->SetStiffnessDamping(0, joint->GetStiffness(0), joint->GetDamping(0), *rests++);
    stepped_to_ = time;
  }

  void Serve() {
    const Numbers request = Receive(2);
    if (request[0] == 0) {
      steps_left_ = request[1];
      rests_ = Receive(steps_left_ * joints_.size());
      readings_.clear();
      return;
    }
    std::unique_lock lock(mutex_);
    poses_ = Receive(7 * links_.size());
    wanted_ = cameras_.at(request[1]);
    changed_.notify_all();
    changed_.wait(lock, [this] { return !wanted_; });
  }

  void Measure() {
    for (const auto &joint : joints_)
      readings_.push_back(-joint->GetForceTorque(0).body2Torque.Dot(joint->LocalAxis(0)));
    for (const auto &imu : imus_) {
      // An IMU hears of its link's motion by a message, which another thread may be delivering.
      for (int tries = 0; imu->LastMeasurementTime() < stepped_to_; ++tries) {
        if (tries) std::this_thread::sleep_for(std::chrono::microseconds(20));
        transport::TopicManager::Instance()->ProcessNodes();
        imu->Update(true);
      }
      Append(readings_, imu->AngularVelocity());
      Append(readings_, imu->LinearAcceleration());
    }
    for (const auto &link : links_) {
      const Pose3d pose = link->WorldPose();
      Append(readings_, pose.Pos());
      readings_.insert(readings_.end(), {pose.Rot().X(), pose.Rot().Y(), pose.Rot().Z(), pose.Rot().W()});
    }
  }

  // In the thread that owns OpenGL. Once the scene is built it stays here, so no pose message is applied.
  void AfterRender() {
    const auto world = physics::get_world();
    const auto scene = rendering::get_scene();
    const auto model = Found(world->ModelByName("robot"), "robot");
    const auto visual = [&](const physics::LinkPtr &link) { return scene->GetVisual(link->GetScopedName()); };
    if (!sensors::SensorManager::Instance()->SensorsInitialized() || !scene->Initialized()) return;
    if (!std::all_of(model->GetLinks().begin(), model->GetLinks().end(), visual)) return;
    scene->PreRender();
    FindParts(model);
    const double ready = 0;
    Send(&ready, sizeof ready);
    world->SetPaused(false);
    for (std::unique_lock lock(mutex_);; wanted_.reset(), changed_.notify_all()) {
      changed_.wait(lock, [this] { return wanted_ != nullptr; });
      for (size_t i = 0; i < links_.size(); ++i) {
        const double *p = &poses_[7 * i];
        visual(links_[i])->SetWorldPose(Pose3d(p[0], p[1], p[2], p[6], p[3], p[4], p[5]));
      }
      SelectDistortion(wanted_);
      wanted_->Render(true);
      wanted_->PostRender();
      Send(wanted_->ImageData(), wanted_->ImageByteSize());
    }
  }

  void FindParts(const physics::ModelPtr &model) {
    std::ifstream parts("lockstep.txt");
    for (std::string kind, name; parts >> kind;) {
      Vector2d focal, centre;
      if (kind == "camera") parts >> focal >> centre;
      std::getline(parts >> std::ws, name);
      if (kind == "joint") joints_.push_back(Found(model->GetJoint(name), name));
      if (kind == "link") links_.push_back(Found(model->GetLink(name), name));
      if (kind == "imu") imus_.push_back(FindSensor<sensors::ImuSensor>(name));
      if (kind == "camera") {
        cameras_.push_back(Found(FindSensor<sensors::CameraSensor>(name)->Camera(), name));
        cameras_.back()->Update();  // attaches it to its link
        RefineDistortion(cameras_.back(), focal, centre);
      }
    }
  }

  physics::Joint_V joints_;
  physics::Link_V links_;
  std::vector<sensors::ImuSensorPtr> imus_;
  std::vector<rendering::CameraPtr> cameras_;
  event::ConnectionPtr on_step_, on_render_;

  size_t steps_left_ = 0;
  common::Time stepped_to_;
  Numbers rests_, readings_;

  std::mutex mutex_;
  std::condition_variable changed_;
  rendering::CameraPtr wanted_;
  Numbers poses_;
};

}  // namespace

GZ_REGISTER_SYSTEM_PLUGIN(Lockstep)
