// Stands for the server that you already have. Do not copy it.
package example;

import java.util.UUID;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.core.env.Environment;
import org.springframework.security.config.annotation.web.builders.HttpSecurity;
import org.springframework.security.config.annotation.web.configuration.WebSecurityConfigurerAdapter;
import org.springframework.security.core.userdetails.User;
import org.springframework.security.core.userdetails.UserDetailsService;
import org.springframework.security.oauth2.config.annotation.configurers.ClientDetailsServiceConfigurer;
import org.springframework.security.oauth2.config.annotation.web.configuration.AuthorizationServerConfigurerAdapter;
import org.springframework.security.oauth2.config.annotation.web.configuration.EnableAuthorizationServer;
import org.springframework.security.oauth2.config.annotation.web.configurers.AuthorizationServerSecurityConfigurer;
import org.springframework.security.provisioning.InMemoryUserDetailsManager;

@SpringBootApplication
@EnableAuthorizationServer
public class StandIn extends AuthorizationServerConfigurerAdapter {
    private static final String CALLBACK = "https://as.example.com/saml/callback";

    private final Environment environment;

    StandIn(Environment environment) {
        this.environment = environment;
    }

    public static void main(String[] args) {
        SpringApplication.run(StandIn.class, args);
    }

    @Override
    public void configure(ClientDetailsServiceConfigurer clients) throws Exception {
        clients.inMemory()
                // The client for SAML grants, as the README has it.
                .withClient("reports")
                .secret("{noop}" + environment.getRequiredProperty("REPORTS_SECRET"))
                .authorizedGrantTypes("authorization_code")
                .redirectUris(CALLBACK)
                .scopes("read", "write")
                .autoApprove(true)
                .accessTokenValiditySeconds(600)
                .and()
                // An ordinary client, whose users are asked for their consent.
                .withClient("asks")
                .secret(unguessable())
                .authorizedGrantTypes("authorization_code")
                .redirectUris(CALLBACK)
                .scopes("read");
    }

    @Override
    public void configure(AuthorizationServerSecurityConfigurer endpoints) {
        endpoints.checkTokenAccess("isAuthenticated()");
    }

    @Bean
    static UserDetailsService accounts() {
        return new InMemoryUserDetailsManager(
                account("alice@example.com").build(),
                account("bob@example.com").build(),
                account("gone@example.com").disabled(true).build());
    }

    private static User.UserBuilder account(String name) {
        return User.withUsername(name).password(unguessable()).roles("USER");
    }

    private static String unguessable() {
        return "{noop}" + UUID.randomUUID();
    }

    @Configuration
    static class Browsers extends WebSecurityConfigurerAdapter {
        @Override
        protected void configure(HttpSecurity http) throws Exception {
            // Unless /error is open, a wrong client secret is answered with a redirect to the login page.
            http.formLogin().and().authorizeRequests().antMatchers("/error").permitAll().anyRequest().authenticated();
        }
    }
}
