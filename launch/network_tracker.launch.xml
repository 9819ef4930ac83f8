<launch>
  <!-- Run it on the camera's own computer: only observations then cross the network. -->
  <arg name="camera" description="The camera's name or namespace in the site, or robot"/>
  <arg name="target" description="The robot's target; for the robot's camera, the markers at the fixed cameras"/>
  <arg name="image" default="image" description="The image topic, relative to that namespace"/>
  <arg name="camera_info" default="camera_info" description="Likewise"/>
  <arg name="use_sim_time" default="false"/>

  <group>
    <push-ros-namespace namespace="$(var camera)"/>
    <include file="$(find-pkg-share mirror_calibration)/launch/supervise.py">
      <arg name="nodes" value="tracker"/>
      <arg name="params_file" value=""/>
      <arg name="needs_rviz" value="false"/>
    </include>
    <node pkg="mirror_calibration" exec="tracker_node" name="tracker" output="screen">
      <param name="target" value="$(var target)" type="str"/>
      <param name="mirrors" value="0"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
    </node>
  </group>
</launch>
