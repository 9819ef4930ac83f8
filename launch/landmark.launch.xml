<launch>
  <arg name="target" description="The target's YAML file, with its pose in the map"/>
  <arg name="image" default="image" description="The camera's image topic"/>
  <arg name="camera_info" default="camera_info" description="The camera's camera_info topic"/>
  <arg name="base_frame" default="base_link" description="The frame whose pose is published"/>
  <arg name="map_frame" default="map" description="The frame of the target's pose"/>
  <arg name="rough_pose" default="" description="The camera in the map, roughly: x y z roll pitch yaw"/>
  <arg name="params" default="$(find-pkg-share mirror_calibration)/config/landmark.yaml" description="Further parameters"/>
  <arg name="namespace" default="/" description="Of the two nodes"/>
  <arg name="use_sim_time" default="false"/>
  <arg name="rviz" default="false" description="Also start rviz"/>

  <group>
    <push-ros-namespace namespace="$(var namespace)"/>
    <node pkg="mirror_calibration" exec="tracker_node" name="tracker" output="screen">
      <param from="$(var params)"/>
      <param name="target" value="$(var target)"/>
      <param name="mirrors" value="0"/>
      <param name="rough_pose" value="$(var rough_pose)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
    </node>
    <node pkg="mirror_calibration" exec="landmark_node" name="landmark" output="screen">
      <param from="$(var params)"/>
      <param name="target" value="$(var target)"/>
      <param name="base_frame" value="$(var base_frame)"/>
      <param name="map_frame" value="$(var map_frame)"/>
      <param name="rough_pose" value="$(var rough_pose)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
    </node>
    <node if="$(var rviz)" pkg="rviz2" exec="rviz2"
          args="-d $(find-pkg-share mirror_calibration)/config/landmark.rviz -f $(var map_frame)"/>
  </group>
</launch>
