<launch>
  <arg name="method" default="mirror" description="mirror, rig, motion, landmark or network"/>
  <arg name="rviz" default="false" description="Also start rviz"/>
  <arg name="web" default="false" description="Also serve the page for a phone"/>
  <arg name="web_address" default="127.0.0.1" description="Where the page listens; 0.0.0.0 lets a phone reach it"/>
  <arg name="web_port" default="8350" description="The page's port"/>
  <arg name="waved" default="true" description="Wave the mirror, or else hold it still in each pose"/>
  <arg name="drive" default="false" description="Drive before a wall mirror instead, with a sheet on the floor"/>
  <arg name="output_dir" default="~/.ros/mirror_calibration/demo" description="Where results go"/>
  <arg name="tf_namespace" default="" description="Use /NAME/tf and /NAME/tf_static; the global ones by default"/>

  <!-- The demo broadcasts base_link -> camera_link: keep it off the network of a real robot. -->
  <arg name="domain" default="87" description="The demo's ROS_DOMAIN_ID"/>
  <set_env name="ROS_DOMAIN_ID" value="$(var domain)"/>
  <set_env name="ROS_AUTOMATIC_DISCOVERY_RANGE" value="LOCALHOST"/>
  <set_env if="$(eval '\'$(env ROS_DISTRO none)\' == \'humble\'')" name="ROS_LOCALHOST_ONLY" value="1"/>

  <!-- Each method's launch file also gets rviz, output_dir and tf_namespace from the arguments above. -->
  <let name="target" value=""/>
  <let name="solve" value=""/>
  <let name="rate" value="10"/>
  <group if="$(eval '\'$(var method)\' == \'mirror\'')" scoped="false">
    <let name="target" value="$(find-pkg-share mirror_calibration)/config/demo_target.yaml"/>
    <let name="sheet" value=""/>
    <let if="$(var drive)" name="sheet" value="$(find-pkg-share mirror_calibration)/config/demo_floor_target.yaml"/>
    <include file="$(find-pkg-share mirror_calibration)/launch/mirror.launch.xml">
      <arg name="target" value="$(var target)"/>
      <arg name="output_dir" value="$(var output_dir)"/>
      <arg name="auto_solve" value="true"/>
      <arg name="floor_target" value="$(var sheet)"/>
      <arg name="rviz" value="$(var rviz)"/>
    </include>
  </group>
  <group if="$(eval '\'$(var method)\' == \'rig\'')" scoped="false">
    <let name="solve" value="rig/solve"/>
    <let name="rate" value="5"/>
    <include file="$(find-pkg-share mirror_calibration)/launch/rig.launch.xml">
      <arg name="rig" value="$(find-pkg-share mirror_calibration)/config/demo_rig.yaml"/>
    </include>
  </group>
  <group if="$(eval '\'$(var method)\' == \'motion\'')" scoped="false">
    <let name="target" value="$(find-pkg-share mirror_calibration)/config/motion.corner.yaml"/>
    <let name="solve" value="motion/solve"/>
    <let name="rate" value="5"/>
    <include file="$(find-pkg-share mirror_calibration)/launch/motion.launch.xml">
      <arg name="height" value="0.8"/>
    </include>
  </group>
  <group if="$(eval '\'$(var method)\' == \'landmark\'')" scoped="false">
    <let name="target" value="$(find-pkg-share mirror_calibration)/config/demo_landmark.yaml"/>
    <let name="rate" value="5"/>
    <include file="$(find-pkg-share mirror_calibration)/launch/landmark.launch.xml">
      <arg name="target" value="$(var target)"/>
    </include>
  </group>
  <group if="$(eval '\'$(var method)\' == \'network\'')" scoped="false">
    <let name="target" value="$(find-pkg-share mirror_calibration)/config/demo_robot_target.yaml"/>
    <let name="solve" value="camera_network/solve"/>
    <let name="rate" value="4"/>
    <include file="$(find-pkg-share mirror_calibration)/launch/network.launch.xml">
      <arg name="site" value="$(find-pkg-share mirror_calibration)/config/demo_site.yaml"/>
    </include>
    <include file="$(find-pkg-share mirror_calibration)/launch/network_tracker.launch.xml">
      <arg name="camera" value="camera_0"/>
      <arg name="target" value="$(var target)"/>
    </include>
    <include file="$(find-pkg-share mirror_calibration)/launch/network_tracker.launch.xml">
      <arg name="camera" value="camera_1"/>
      <arg name="target" value="$(var target)"/>
    </include>
    <include file="$(find-pkg-share mirror_calibration)/launch/network_tracker.launch.xml">
      <arg name="camera" value="camera_2"/>
      <arg name="target" value="$(var target)"/>
    </include>
  </group>

  <!-- Last, so that nothing is running yet if a file above refuses an argument. -->
  <group>
    <include file="$(find-pkg-share mirror_calibration)/launch/supervise.py">
      <arg name="nodes" value="simulator"/>
      <arg name="params_file" value=""/>
      <arg name="needs_rviz" value="false"/>
    </include>
    <let name="tf" value="$(eval '\'/\' + (\'$(var tf_namespace)\'.strip(\'/\') + \'/tf\').lstrip(\'/\')')"/>
    <node pkg="mirror_calibration" exec="simulator_node" name="simulator" output="screen">
      <param name="method" value="$(var method)" type="str"/>
      <param name="target" value="$(var target)" type="str"/>
      <param name="solve" value="$(var solve)" type="str"/>
      <param name="rate" value="$(var rate)"/>
      <param name="household" value="true"/>
      <param name="waved" value="$(var waved)"/>
      <param name="drive" value="$(var drive)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
  </group>
</launch>
