version: 1
verdict: warn
reasons: ['With only 5 postures, parts of each were held out, so σ and the held-out error may be too low. Record
    8 or more.']
notes: []
errors:
  before: {gyro_rms: 0.030119656978041958, accel_rms: 0.12263755811099501, pixel_rms: 15.47940201982596}
  fitted: {gyro_rms: 0.002373223224050822, accel_rms: 0.015314406795483569, pixel_rms: 0.02223024121976569}
  held_out: {gyro_rms: 0.0024103708671787665, accel_rms: 0.015465497360378746, pixel_rms: 0.03315369608426951}
  held_out_all_rows: {gyro_rms: 0.0024103708671787665, accel_rms: 0.015465497360378746, pixel_rms: 0.03315369608426951}
hands:
- {sensor: left, target: left_marker, sigma: 0.000591315200122999, worst_sigma: 0.0007261735704449287, correction: 0.01776885899952215,
  miss: 6.960081124965248e-05}
- {sensor: right, target: left_marker, sigma: 0.0005821523789239899, worst_sigma: 0.0007218099134019665, correction: 0.010409030353479792,
  miss: 3.575135006969793e-05}
projection_sigma:
  left: {median: 0.10490389528323311, worst: 0.21432018659753707}
  right: {median: 0.10248251335953376, worst: 0.18632810822636864}
terms:
- {term: offset, chosen: true, quantity: pixel, unit: px, rms_with: 0.033240730101942964, rms_without: 0.31254565487932606}
- {term: compliance, chosen: true, quantity: pixel, unit: px, rms_with: 0.033240730101942964, rms_without: 0.06443782503885438}
frames:
  left:
    parent: head
    link: left_optical
    xyz: [0.10014173048809895, 0.061555332890870146, 0.09160690943534133]
    rpy: [-1.764107424374473, -0.012207545345747303, -1.5630780068648613]
  right:
    parent: head
    link: right_optical
    xyz: [0.09587376565278614, -0.06322756179213083, 0.0878947406406566]
    rpy: [-1.7451215272145195, -0.011587977948651582, -1.566094232071125]
  head_imu:
    parent: head
    link: imu_link
    xyz: [0.0229398950372462, 0.0019836658732131714, 0.12831636748509043]
    rpy: [-0.008646551529967827, -0.007304468386208931, 0.009290637789744313]
  left_marker:
    parent: left_wrist
    link: autocalib_left_marker
    xyz: [0.04383959965621709, -0.002348774357233467, -0.045755007559110855]
    rpy: [3.141592653589793, 1.5707926535897934, 3.141592653589793]
parameters:
  left.dx: {value: -0.0015553328908701456, sigma: 0.0002276191495233641, status: estimated, unit: m, initial: 0.0}
  left.dy: {value: -0.0016071081112908388, sigma: 0.00018647348976534383, status: estimated, unit: m, initial: 0.0}
  left.dz: {value: -0.00013945961160476882, sigma: 0.0004684272057373012, status: estimated, unit: m, initial: 0.0}
  left.rx: {value: -0.018730735087613495, sigma: 0.00026312998140702533, status: estimated, unit: rad, initial: 0.0}
  left.ry: {value: -0.005355538362129108, sigma: 0.0001700746080796674, status: estimated, unit: rad, initial: 0.0}
  left.rz: {value: -0.013413350599358194, sigma: 5.3016596308823516e-05, status: estimated, unit: rad, initial: 0.0}
  left.time_offset: {value: -0.025936190544654694, sigma: 6.765903903930507e-05, status: estimated, unit: s, initial: 0.0}
  left.f: {value: 459.9082097618988, sigma: 0.3013942438209324, status: estimated, unit: px, initial: 450.0}
  left.cx: {value: 201.38411040355052, sigma: 0.14583137322981032, status: estimated, unit: px, initial: 201.5}
  left.cy: {value: 147.91421652013076, sigma: 0.1434935528346607, status: estimated, unit: px, initial: 151.5}
  left.kappa: {value: -0.05932918800886549, sigma: 0.0008217262757069323, status: estimated, initial: 0.0}
  right.dx: {value: 0.003227561792130842, sigma: 0.0003020615719407577, status: estimated, unit: m, initial: 0.0}
  right.dy: {value: 0.0027897888142032713, sigma: 0.0002080571091008319, status: estimated, unit: m, initial: 0.0}
  right.dz: {value: -0.003697973124615246, sigma: 0.00047826321181282453, status: estimated, unit: m, initial: 0.0}
  right.rx: {value: 0.00023496595761618157, sigma: 0.00021517464547764824, status: estimated, unit: rad, initial: 0.0}
  right.ry: {value: -0.0026196500392986015, sigma: 0.00016649492087944984, status: estimated, unit: rad, initial: 0.0}
  right.rz: {value: -0.012228138553006954, sigma: 2.7994121334372457e-05, status: estimated, unit: rad, initial: 0.0}
  right.time_offset: {value: -0.04571827287629514, sigma: 4.609870483071222e-05, status: estimated, unit: s, initial: 0.0}
  right.f: {value: 445.74129189421404, sigma: 0.3022290803684849, status: estimated, unit: px, initial: 450.0}
  right.cx: {value: 203.48186847912336, sigma: 0.21976760887830057, status: estimated, unit: px, initial: 201.5}
  right.cy: {value: 150.01030282683004, sigma: 0.1690343235389018, status: estimated, unit: px, initial: 151.5}
  right.kappa: {value: 0.08540172878614309, sigma: 0.0003763964383142942, status: estimated, initial: 0.0}
  head_imu.dx: {value: 0.002939895037246202, sigma: 0.0006042277194864294, status: estimated, unit: m, initial: 0.0}
  head_imu.dy: {value: 0.0019836658732131714, sigma: 0.0008413493046781515, status: estimated, unit: m, initial: 0.0}
  head_imu.dz: {value: -0.0016836325149095718, sigma: 0.000783211977750642, status: estimated, unit: m, initial: 0.0}
  head_imu.rx: {value: -0.00861251930605538, sigma: 0.00013738265377595082, status: estimated, unit: rad, initial: 0.0}
  head_imu.ry: {value: -0.007344535967550523, sigma: 0.00012916805531608088, status: estimated, unit: rad, initial: 0.0}
  head_imu.rz: {value: 0.009258959367548752, sigma: 0.00013855664497717098, status: estimated, unit: rad, initial: 0.0}
  head_imu.time_offset: {value: -0.008638536002513506, sigma: 8.706027822315e-05, status: estimated, unit: s, initial: 0.0}
  head_imu.gyro_bias_x: {value: 0.0079207302905963, sigma: 9.256783617561715e-05, status: estimated, unit: rad/s,
    initial: 0.0}
  head_imu.gyro_bias_y: {value: -0.024217397158319654, sigma: 0.0001126054464686068, status: estimated, unit: rad/s,
    initial: 0.0}
  head_imu.gyro_bias_z: {value: -0.009984423877896246, sigma: 0.00010756370379639746, status: estimated, unit: rad/s,
    initial: 0.0}
  head_imu.gravity_x: {value: 0.0034638233336767646, sigma: 0.0012817140117578688, status: estimated, unit: m/s²,
    initial: 0.0}
  head_imu.gravity_y: {value: -0.05249485358098164, sigma: 0.0013090584254567552, status: estimated, unit: m/s²,
    initial: 0.0}
  head_imu.gravity_z: {value: -9.851632537533632, sigma: 0.0006451838314679745, status: estimated, unit: m/s², initial: -9.81}
  left_marker.dx: {value: 0.0007549934554687081, sigma: 0.0001222782834282115, status: estimated, unit: m, initial: 0.0}
  left_marker.dy: {value: -0.0023487743572334673, sigma: 0.00014885752532530945, status: estimated, unit: m, initial: 0.0}
  left_marker.dz: {value: 0.0038396024294887997, sigma: 0.000190277805261813, status: estimated, unit: m, initial: 0.0}
  head_pan.offset: {value: 0.007116922365733414, sigma: 0.00014889644103394808, status: estimated, unit: rad, initial: 0.0}
  head_tilt.offset:
    value: 0.0
    sigma: 0.05
    status: undetermined
    unit: rad
    initial: 0.0
    confounded_with: [head_imu.ry, right.rx, left.rx, head_imu.dx]
    hint: 'Held at its first guess: no motion could reveal it, and no prediction depends on it.'
  left_arm_1.offset: {value: -0.0011391875512828525, sigma: 0.0002875342452749579, status: estimated, unit: rad,
    initial: 0.0}
  left_arm_1.compliance: {value: 0.00017924993450846836, sigma: 1.4599263307577251e-05, status: estimated, unit: rad/Nm,
    initial: 0.0}
  left_arm_2.offset: {value: -0.00877710739252798, sigma: 0.0003486055436020976, status: estimated, unit: rad, initial: 0.0}
  left_arm_2.compliance: {value: 6.881338552184182e-05, sigma: 1.1310494233175138e-05, status: estimated, unit: rad/Nm,
    initial: 0.0}
torque_sources: {left_arm_1: effort, left_arm_2: effort}
timing: {fit_seconds: 0.1389507109997794, validation_seconds: 0.08438350200003697}
provenance: {autocalib: 0.1.0, created: '2026-12-21T02:48:11+00:00', recording: recordings/20261221-024804,
  recording_sha256: 5897c8c22a511fbfb5f069bcc8e01782b8e29ea6d0b646e62db733d3ae3d28f6, postures: 24}
