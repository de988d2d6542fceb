<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:output method="xml" encoding="UTF-8" indent="yes"/>

  <xsl:template match="/submit">
    <job>
      <xsl:copy-of select="whiteboard"/>
      <recipeSet>
        <recipe>
          <distroRequires/>
          <hostRequires>
            <memory op="&gt;=" value="{recipe/host/@memory}"/>
          </hostRequires>
          <xsl:for-each select="recipe/commands/command">
            <task name="/distribution/command">
              <params>
                <param name="CMDS_TO_RUN" value="{.}"/>
              </params>
            </task>
          </xsl:for-each>
          <xsl:if test="recipe/host/@reserve = 'true'">
            <reservesys when="onfail"/>
          </xsl:if>
        </recipe>
      </recipeSet>
    </job>
  </xsl:template>
</xsl:stylesheet>
