<?xml version="1.0" encoding="UTF-8"?>
<!-- As fastdds.xml, and data is received by UDP with a large buffer. A camera driver's shared memory holds 512 kB
     by default, so a larger image overwrites itself there, and with best effort it is never sent again.
     Discovery stays as it is. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>autocalib_udp</transport_id>
      <type>UDPv4</type>
      <receiveBufferSize>4194304</receiveBufferSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="autocalib" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>autocalib_udp</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <defaultUnicastLocatorList><locator><udpv4/></locator></defaultUnicastLocatorList>
    </rtps>
  </participant>
  <data_writer profile_name="autocalib" is_default_profile="true">
    <times>
      <heartbeatPeriod><sec>0</sec><nanosec>25000000</nanosec></heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
