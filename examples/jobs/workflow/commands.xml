<!-- A job configuration for `retort workflow xslt`. -->
<jobConfig>
  <name>Run some commands</name>
  <xslt>commands.xsl</xslt>
  <arguments>
    <arg section="recipe" type="string">
      <name short="c">commands</name>
      <tag type="list" element_tag="command">commands</tag>
      <description>The commands to run, separated by commas</description>
      <metavar>LIST</metavar>
    </arg>
    <arg section="recipe" type="string">
      <name short="m">memory</name>
      <tag type="attribute" attrname="memory">host</tag>
      <default>256</default>
      <description>The least memory</description>
      <metavar>MB</metavar>
    </arg>
    <arg section="recipe" type="bool" optional="1">
      <name short="r">reserve</name>
      <tag type="attribute" attrname="reserve">host</tag>
      <description>Keep the system after a failure</description>
    </arg>
  </arguments>
</jobConfig>
