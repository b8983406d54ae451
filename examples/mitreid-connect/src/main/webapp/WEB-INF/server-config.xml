<?xml version="1.0" encoding="UTF-8"?>
<!-- Stands for your own server-config.xml. Only the marked line is for SAML grants. -->
<beans xmlns="http://www.springframework.org/schema/beans"
       xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
       xsi:schemaLocation="http://www.springframework.org/schema/beans http://www.springframework.org/schema/beans/spring-beans-4.3.xsd">

  <import resource="saml-bearer.xml"/> <!-- SAML -->

  <bean id="configBean" class="org.mitre.openid.connect.config.ConfigurationPropertiesBean">
    <property name="issuer" value="#{environment.getProperty('SITE', 'https://as.example.com')}/"/>
  </bean>
</beans>
