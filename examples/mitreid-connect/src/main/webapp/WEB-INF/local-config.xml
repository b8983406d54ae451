<?xml version="1.0" encoding="UTF-8"?>
<!-- Stands for your accounts, and for what you enter in the admin pages. Do not copy it. -->
<beans xmlns="http://www.springframework.org/schema/beans"
       xmlns:c="http://www.springframework.org/schema/c"
       xmlns:jdbc="http://www.springframework.org/schema/jdbc"
       xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
       xsi:schemaLocation="
         http://www.springframework.org/schema/jdbc http://www.springframework.org/schema/jdbc/spring-jdbc-4.3.xsd
         http://www.springframework.org/schema/beans http://www.springframework.org/schema/beans/spring-beans-4.3.xsd">

  <jdbc:initialize-database data-source="dataSource">
    <jdbc:script location="/WEB-INF/stand-in.sql"/>
  </jdbc:initialize-database>

  <!-- A script cannot read the environment. -->
  <bean class="org.springframework.beans.factory.config.MethodInvokingBean">
    <property name="targetObject">
      <bean class="org.springframework.jdbc.core.JdbcTemplate" c:_0-ref="dataSource"/>
    </property>
    <property name="targetMethod" value="update"/>
    <property name="arguments">
      <list>
        <value>UPDATE client_details SET client_secret = ? WHERE client_id = 'reports'</value>
        <array><value>#{environment.getRequiredProperty('REPORTS_SECRET')}</value></array>
      </list>
    </property>
  </bean>
</beans>
