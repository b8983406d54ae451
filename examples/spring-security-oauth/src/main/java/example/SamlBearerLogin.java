// Add this file to your server, in a package that Spring scans. No other code is for SAML grants.
package example;

import java.nio.charset.StandardCharsets;
import java.security.MessageDigest;
import javax.servlet.http.HttpServletRequest;
import org.springframework.context.annotation.Configuration;
import org.springframework.core.annotation.Order;
import org.springframework.security.authentication.ProviderManager;
import org.springframework.security.config.annotation.web.builders.HttpSecurity;
import org.springframework.security.config.annotation.web.configuration.WebSecurityConfigurerAdapter;
import org.springframework.security.config.http.SessionCreationPolicy;
import org.springframework.security.core.userdetails.UserDetailsService;
import org.springframework.security.web.authentication.preauth.PreAuthenticatedAuthenticationProvider;
import org.springframework.security.web.authentication.preauth.RequestHeaderAuthenticationFilter;
import org.springframework.security.web.util.matcher.AndRequestMatcher;
import org.springframework.security.web.util.matcher.AntPathRequestMatcher;

/** Logs in the user whom Caddy names, for one authorization request. Browsers keep the chain that they had. */
@Configuration
@Order(1) // Any free number below that of your browser login.
class SamlBearerLogin extends WebSecurityConfigurerAdapter {
    private static final byte[] SECRET = System.getenv().getOrDefault("SAML_SECRET", "").getBytes(StandardCharsets.UTF_8);

    private final UserDetailsService users;

    SamlBearerLogin(UserDetailsService users) {
        this.users = users;
    }

    private static boolean isFromCaddy(HttpServletRequest request) {
        String offered = request.getHeader("X-Saml-Secret");
        return SECRET.length > 0 && offered != null
                && MessageDigest.isEqual(offered.getBytes(StandardCharsets.UTF_8), SECRET); // in constant time
    }

    @Override
    protected void configure(HttpSecurity http) throws Exception {
        // This also refuses an account that is disabled, locked or expired.
        PreAuthenticatedAuthenticationProvider accounts = new PreAuthenticatedAuthenticationProvider();
        accounts.setPreAuthenticatedUserDetailsService(subject -> users.loadUserByUsername(subject.getName()));

        RequestHeaderAuthenticationFilter login = new RequestHeaderAuthenticationFilter();
        login.setAuthenticationManager(new ProviderManager(accounts));
        login.setPrincipalRequestHeader("X-Saml-Subject");
        login.setExceptionIfHeaderMissing(false);

        http.requestMatcher(new AndRequestMatcher(new AntPathRequestMatcher("/oauth/authorize", "GET"), SamlBearerLogin::isFromCaddy));
        http.sessionManagement().sessionCreationPolicy(SessionCreationPolicy.STATELESS);
        http.addFilter(login).authorizeRequests().anyRequest().authenticated();
    }
}
