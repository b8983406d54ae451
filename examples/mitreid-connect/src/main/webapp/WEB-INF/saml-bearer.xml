<?xml version="1.0" encoding="UTF-8"?>
<!-- Add this file to WEB-INF, and import it in server-config.xml. It logs in the user whom
     Caddy names, for one authorization request. Browsers keep the chain that they had. -->
<b:beans xmlns="http://www.springframework.org/schema/security"
         xmlns:b="http://www.springframework.org/schema/beans"
         xmlns:c="http://www.springframework.org/schema/c"
         xmlns:p="http://www.springframework.org/schema/p"
         xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="
           http://www.springframework.org/schema/security http://www.springframework.org/schema/security/spring-security-4.2.xsd
           http://www.springframework.org/schema/beans http://www.springframework.org/schema/beans/spring-beans-4.3.xsd">

  <!-- Your accounts, as user-context.xml has them. With LDAP, put its user service here. -->
  <jdbc-user-service id="samlAccounts" data-source-ref="dataSource"/>

  <http request-matcher-ref="samlRequests" create-session="stateless"
        authentication-manager-ref="samlManager" entry-point-ref="http403EntryPoint">
    <custom-filter position="PRE_AUTH_FILTER" ref="samlLogin"/>
    <!-- The secret is compared in constant time, and an empty one never matches. -->
    <intercept-url pattern="/**" access="
        request.getHeader('X-Saml-Secret') != ''
        and T(java.security.MessageDigest).isEqual(
            request.getHeader('X-Saml-Secret').getBytes('UTF-8'),
            (T(java.lang.System).getenv('SAML_SECRET') ?: '').getBytes('UTF-8'))
        and hasRole('ROLE_USER')"/>
  </http>

  <!-- The chain takes each GET of /authorize that has the header, whatever its value. -->
  <b:bean id="samlRequests" class="org.springframework.security.web.util.matcher.AndRequestMatcher">
    <b:constructor-arg>
      <b:list>
        <b:bean class="org.springframework.security.web.util.matcher.AntPathRequestMatcher" c:_0="/authorize" c:_1="GET"/>
        <b:bean class="org.springframework.security.web.util.matcher.RequestHeaderRequestMatcher" c:_0="X-Saml-Secret"/>
      </b:list>
    </b:constructor-arg>
  </b:bean>

  <b:bean id="samlLogin" class="org.springframework.security.web.authentication.preauth.RequestHeaderAuthenticationFilter"
          p:authenticationManager-ref="samlManager" p:principalRequestHeader="X-Saml-Subject" p:exceptionIfHeaderMissing="false"/>

  <b:bean id="samlManager" class="org.springframework.security.authentication.ProviderManager" c:_0-ref="samlProvider"/>

  <!-- This also refuses an account that is disabled. -->
  <b:bean id="samlProvider" class="org.springframework.security.web.authentication.preauth.PreAuthenticatedAuthenticationProvider">
    <b:property name="preAuthenticatedUserDetailsService">
      <b:bean class="org.springframework.security.core.userdetails.UserDetailsByNameServiceWrapper" c:_0-ref="samlAccounts"/>
    </b:property>
  </b:bean>
</b:beans>
