<launch>
  <arg name="target" description="The target's YAML file, with its pose on the robot unless that drives"/>
  <arg name="image" default="image" description="The camera's image topic"/>
  <arg name="camera_info" default="camera_info" description="The camera's camera_info topic"/>
  <arg name="mirrors" default="1" description="Reflections between target and camera"/>
  <arg name="base_frame" default="base_link" description="The frame of the target's pose"/>
  <arg name="camera_frame" default="" description="The camera's optical frame; the images' frame_id by default"/>
  <arg name="output_dir" default="" description="Where results go; ~/.ros/mirror_calibration/NAMESPACE/solver by default"/>
  <arg name="auto_solve" default="false" description="Solve as soon as more views would not help"/>
  <arg name="reconstruct" default="false" description="Also find points of the body"/>
  <arg name="hold_still" default="" description="Take no frames of a moving mirror; by default, only with ideal or several mirrors"/>
  <arg name="ideal" default="false" description="Take the mirror, the intrinsics and the print as exact"/>
  <arg name="estimate_intrinsics" default="false" description="Find the intrinsics too; camera_info may be all zeros, or absent"/>
  <arg name="drive" default="false" description="The robot is driven, by you, before a fixed mirror"/>
  <arg name="odom" default="odom" description="With drive: the odometry topic; tf is used if nothing publishes it"/>
  <arg name="floor_target" default="" description="With drive: the YAML file of a sheet on the floor, which gives the height"/>
  <arg name="target_height" default="" description="With drive: or else the z of the target's origin in the base frame"/>
  <arg name="height" default="" description="With drive: or else the camera's z; the existing tf's by default"/>
  <arg name="set_camera_info" default="$(eval '\'/\'.join(\'$(var camera_info)\'.split(\'/\')[:-1] + [\'set_camera_info\'])')" description="The driver's service, called only by ~/install_intrinsics; beside camera_info by default"/>
  <arg name="params" default="$(find-pkg-share mirror_calibration)/config/mirror.yaml" description="Further parameters"/>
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
      <arg name="nodes" value="solver tracker publisher"/>
      <arg name="params_file" value="$(var params)"/>
      <arg name="needs_rviz" value="$(var rviz)"/>
    </include>
    <let name="view" value="$(find-pkg-share mirror_calibration)/config/mirror.rviz"/>
    <include file="$(find-pkg-share mirror_calibration)/launch/view.py"/>
    <let name="tf" value="$(eval '\'/\' + (\'$(var tf_namespace)\'.strip(\'/\') + \'/tf\').lstrip(\'/\')')"/>
    <!-- First, so that nothing is running yet if launch cannot read one of its values. -->
    <node pkg="mirror_calibration" exec="solver_node" name="solver" output="screen">
      <param from="$(var params_file)"/>
      <param name="target" value="$(var target)" type="str"/>
      <param name="mirrors" value="$(var mirrors)"/>
      <param name="base_frame" value="$(var base_frame)" type="str"/>
      <param name="camera_frame" value="$(var camera_frame)" type="str"/>
      <param name="output_dir" value="$(var output_dir)" type="str"/>
      <param name="auto_solve" value="$(var auto_solve)"/>
      <param name="reconstruct" value="$(var reconstruct)"/>
      <param name="hold_still" value="$(var hold_still)" type="str"/>
      <param name="ideal" value="$(var ideal)"/>
      <param name="estimate_intrinsics" value="$(var estimate_intrinsics)"/>
      <param name="drive" value="$(var drive)"/>
      <param name="floor_target" value="$(var floor_target)" type="str"/>
      <param name="target_height" value="$(var target_height)" type="str"/>
      <param name="height" value="$(var height)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="odom" to="$(var odom)"/>
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
      <remap from="set_camera_info" to="$(var set_camera_info)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
    <node pkg="mirror_calibration" exec="tracker_node" name="tracker" output="screen">
      <param from="$(var params_file)"/>
      <param name="target" value="$(var target)" type="str"/>
      <param name="floor_target" value="$(var floor_target)" type="str"/>
      <param name="mirrors" value="$(var mirrors)"/>
      <param name="estimate_intrinsics" value="$(var estimate_intrinsics)"/>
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
    <node if="$(var rviz)" pkg="rviz2" exec="rviz2" args="-d $(var view) -f $(var base_frame)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
    <include if="$(var web)" file="$(find-pkg-share mirror_calibration)/launch/web.launch.xml"/>
  </group>
</launch>
