<launch>
  <arg name="target" description="The target's YAML file, with its pose in the map"/>
  <arg name="image" default="image" description="The camera's image topic"/>
  <arg name="camera_info" default="camera_info" description="The camera's camera_info topic"/>
  <arg name="base_frame" default="base_link" description="The frame whose pose is published"/>
  <arg name="camera_frame" default="" description="The camera's optical frame; the images' frame_id by default"/>
  <arg name="map_frame" default="map" description="The frame of the target's pose"/>
  <arg name="rough_pose" default="" description="The camera in the map, roughly: x y z roll pitch yaw"/>
  <arg name="params" default="$(find-pkg-share mirror_calibration)/config/landmark.yaml" description="Further parameters"/>
  <arg name="namespace" default="/" description="Of the two nodes"/>
  <arg name="tf_namespace" default="" description="Use /NAME/tf and /NAME/tf_static; the global ones by default"/>
  <arg name="use_sim_time" default="false"/>
  <arg name="rviz" default="false" description="Also start rviz"/>

  <group>
    <push-ros-namespace namespace="$(var namespace)"/>
    <include file="$(find-pkg-share mirror_calibration)/launch/supervise.py">
      <arg name="nodes" value="tracker landmark"/>
      <arg name="params_file" value="$(var params)"/>
      <arg name="needs_rviz" value="$(var rviz)"/>
    </include>
    <let name="view" value="$(find-pkg-share mirror_calibration)/config/landmark.rviz"/>
    <include file="$(find-pkg-share mirror_calibration)/launch/view.py"/>
    <let name="tf" value="$(eval '\'/\' + (\'$(var tf_namespace)\'.strip(\'/\') + \'/tf\').lstrip(\'/\')')"/>
    <node pkg="mirror_calibration" exec="tracker_node" name="tracker" output="screen">
      <param from="$(var params_file)"/>
      <param name="target" value="$(var target)" type="str"/>
      <param name="mirrors" value="0"/>
      <param name="rough_pose" value="$(var rough_pose)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
    </node>
    <node pkg="mirror_calibration" exec="landmark_node" name="landmark" output="screen">
      <param from="$(var params_file)"/>
      <param name="target" value="$(var target)" type="str"/>
      <param name="base_frame" value="$(var base_frame)" type="str"/>
      <param name="camera_frame" value="$(var camera_frame)" type="str"/>
      <param name="map_frame" value="$(var map_frame)" type="str"/>
      <param name="rough_pose" value="$(var rough_pose)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
    <node if="$(var rviz)" pkg="rviz2" exec="rviz2" args="-d $(var view) -f $(var map_frame)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
  </group>
</launch>
