<launch>
  <arg name="rviz" default="false" description="Also start rviz"/>
  <arg name="output_dir" default="~/.ros/mirror_calibration/demo" description="Where results go"/>

  <!-- The demo broadcasts base_link -> camera_link: keep it off the network of a real robot. -->
  <arg name="domain" default="87" description="The demo's ROS_DOMAIN_ID"/>
  <set_env name="ROS_DOMAIN_ID" value="$(var domain)"/>
  <set_env name="ROS_AUTOMATIC_DISCOVERY_RANGE" value="LOCALHOST"/>
  <set_env if="$(eval '\'$(env ROS_DISTRO none)\' == \'humble\'')" name="ROS_LOCALHOST_ONLY" value="1"/>

  <let name="target" value="$(find-pkg-share mirror_calibration)/config/demo_target.yaml"/>
  <node pkg="mirror_calibration" exec="simulator_node" name="simulator" output="screen">
    <param name="target" value="$(var target)"/>
  </node>
  <include file="$(find-pkg-share mirror_calibration)/launch/mirror.launch.xml">
    <arg name="target" value="$(var target)"/>
    <arg name="output_dir" value="$(var output_dir)"/>
    <arg name="auto_solve" value="true"/>
    <arg name="rviz" value="$(var rviz)"/>
  </include>
</launch>
