<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS resends a lost message only after a heartbeat, by default every 3 s. Large images overflow its
     shared memory often, and neither a simulator in lockstep nor a request to stop can wait that long.
     Heartbeats are sent only while something is unacknowledged. Transports and discovery stay as they are. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <data_writer profile_name="autocalib" is_default_profile="true">
    <times>
      <heartbeatPeriod><sec>0</sec><nanosec>25000000</nanosec></heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
