<launch>
  <arg name="target" default="$(find-pkg-share mirror_calibration)/config/motion.corner.yaml" description="The target's YAML file; a corner by default"/>
  <arg name="image" default="image" description="The camera's image topic"/>
  <arg name="camera_info" default="camera_info" description="The camera's camera_info topic"/>
  <arg name="odom" default="odom" description="The odometry topic; tf is used if nothing publishes it"/>
  <arg name="base_frame" default="base_link" description="The result's parent"/>
  <arg name="camera_frame" default="" description="The camera's optical frame; the images' frame_id by default"/>
  <arg name="height" default="" description="The camera's z in the base frame; the existing tf's by default"/>
  <arg name="target_on_floor" default="false" description="Take the height from the target instead"/>
  <arg name="ideal" default="false" description="Take the odometry as having no scale error, drift or delay"/>
  <arg name="corner_hint" default="" description="The corner's vertex in the first image, as 'u v'"/>
  <arg name="output_dir" default="" description="Where results go; ~/.ros/mirror_calibration/NAMESPACE/motion by default"/>
  <arg name="params" default="$(find-pkg-share mirror_calibration)/config/motion.yaml" description="Further parameters"/>
  <arg name="namespace" default="/" description="Of the three nodes"/>
  <arg name="tf_namespace" default="" description="Use /NAME/tf and /NAME/tf_static; the global ones by default"/>
  <arg name="use_sim_time" default="false"/>
  <arg name="rviz" default="false" description="Also start rviz"/>
  <arg name="web" default="false" description="Also serve the page for a phone"/>
  <arg name="web_address" default="127.0.0.1" description="Where the page listens; 0.0.0.0 lets a phone reach it"/>
  <arg name="web_port" default="8350" description="The page's port"/>
  <!-- A value that is no truth value is refused here, before any node starts. -->
  <let if="$(var web)" name="web" value="true"/>

  <group>
    <push-ros-namespace namespace="$(var namespace)"/>
    <include file="$(find-pkg-share mirror_calibration)/launch/supervise.py">
      <arg name="nodes" value="motion tracker publisher"/>
      <arg name="params_file" value="$(var params)"/>
      <arg name="needs_rviz" value="$(var rviz)"/>
    </include>
    <let name="tf" value="$(eval '\'/\' + (\'$(var tf_namespace)\'.strip(\'/\') + \'/tf\').lstrip(\'/\')')"/>
    <!-- First, so that nothing is running yet if launch cannot read one of its values. -->
    <node pkg="mirror_calibration" exec="motion_node" name="motion" output="screen">
      <param from="$(var params_file)"/>
      <param name="target" value="$(var target)" type="str"/>
      <param name="base_frame" value="$(var base_frame)" type="str"/>
      <param name="camera_frame" value="$(var camera_frame)" type="str"/>
      <param name="height" value="$(var height)" type="str"/>
      <param name="target_on_floor" value="$(var target_on_floor)"/>
      <param name="ideal" value="$(var ideal)"/>
      <param name="output_dir" value="$(var output_dir)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
      <remap from="odom" to="$(var odom)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
    <node pkg="mirror_calibration" exec="tracker_node" name="tracker" output="screen">
      <param from="$(var params_file)"/>
      <param name="target" value="$(var target)" type="str"/>
      <param name="mirrors" value="0"/>
      <param name="corner_hint" value="$(var corner_hint)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
    </node>
    <node pkg="mirror_calibration" exec="publisher_node" name="publisher" output="screen">
      <param from="$(var params_file)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
    <node if="$(var rviz)" pkg="rviz2" exec="rviz2"
          args="-d $(find-pkg-share mirror_calibration)/config/motion.rviz -f $(var base_frame)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
    <include if="$(var web)" file="$(find-pkg-share mirror_calibration)/launch/web.launch.xml"/>
  </group>
</launch>
