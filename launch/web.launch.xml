<launch>
  <!-- The page for a phone. The collecting methods' launch files include this with web:=true. -->
  <arg name="web_address" default="127.0.0.1" description="Where the page listens; 0.0.0.0 lets a phone reach it"/>
  <arg name="web_port" default="8350" description="The page's port; 0 for any that is free"/>
  <arg name="output_dir" default="" description="The solver's; no report is served from anywhere else"/>

  <group>
    <include file="$(find-pkg-share mirror_calibration)/launch/supervise.py">
      <arg name="nodes" value="web"/>
      <arg name="params_file" value=""/>
      <arg name="needs_rviz" value="false"/>
    </include>
    <node pkg="mirror_calibration" exec="web_node" name="web" output="screen">
      <param name="address" value="$(var web_address)" type="str"/>
      <param name="port" value="$(var web_port)" type="str"/>
      <param name="output_dir" value="$(var output_dir)" type="str"/>
    </node>
  </group>
</launch>
