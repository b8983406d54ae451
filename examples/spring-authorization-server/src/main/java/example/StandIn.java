// Stands for the server that you already have. Do not copy it. Its clients are in application.yaml.
package example;

import java.util.UUID;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.context.annotation.Bean;
import org.springframework.core.env.Environment;
import org.springframework.security.core.userdetails.User;
import org.springframework.security.core.userdetails.UserDetailsService;
import org.springframework.security.provisioning.InMemoryUserDetailsManager;

@SpringBootApplication
public class StandIn {
    StandIn(Environment environment) {
        // Were it unset, Spring Boot would take the placeholder in application.yaml for the secret.
        environment.getRequiredProperty("REPORTS_SECRET");
    }

    public static void main(String[] args) {
        SpringApplication.run(StandIn.class, args);
    }

    @Bean
    UserDetailsService accounts() {
        return new InMemoryUserDetailsManager(
                account("alice@example.com").build(),
                account("bob@example.com").build(),
                account("gone@example.com").disabled(true).build());
    }

    private static User.UserBuilder account(String name) {
        return User.withUsername(name).password("{noop}" + UUID.randomUUID()).roles("USER");
    }
}
