// Add this file to your server, in a package that Spring scans. No other code is for SAML grants.
package example;

import jakarta.servlet.Filter;
import jakarta.servlet.http.HttpServletRequest;
import java.nio.charset.StandardCharsets;
import java.security.MessageDigest;
import org.springframework.boot.autoconfigure.security.SecurityProperties;
import org.springframework.boot.web.servlet.FilterRegistrationBean;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.security.authentication.ProviderManager;
import org.springframework.security.core.userdetails.UserDetailsService;
import org.springframework.security.web.authentication.preauth.PreAuthenticatedAuthenticationProvider;
import org.springframework.security.web.authentication.preauth.RequestHeaderAuthenticationFilter;
import org.springframework.security.web.context.RequestAttributeSecurityContextRepository;

/** Logs in the user whom Caddy names, for one authorization request. Your filter chains stay as they are. */
@Configuration
class SamlBearerLogin {
    private static final byte[] SECRET = System.getenv().getOrDefault("SAML_SECRET", "").getBytes(StandardCharsets.UTF_8);

    private static boolean isFromCaddy(HttpServletRequest request) {
        String offered = request.getHeader("X-Saml-Secret");
        return SECRET.length > 0 && offered != null
                && MessageDigest.isEqual(offered.getBytes(StandardCharsets.UTF_8), SECRET); // in constant time
    }

    @Bean
    FilterRegistrationBean<Filter> samlBearerFilter(UserDetailsService users) {
        // This also refuses an account that is disabled, locked or expired.
        var accounts = new PreAuthenticatedAuthenticationProvider();
        accounts.setPreAuthenticatedUserDetailsService(subject -> users.loadUserByUsername(subject.getName()));

        var login = new RequestHeaderAuthenticationFilter();
        login.setRequiresAuthenticationRequestMatcher(SamlBearerLogin::isFromCaddy);
        login.setAuthenticationManager(new ProviderManager(accounts));
        login.setPrincipalRequestHeader("X-Saml-Subject");
        login.setExceptionIfHeaderMissing(false);
        // Spring Security finds the user in the request, so no session is made.
        login.setSecurityContextRepository(new RequestAttributeSecurityContextRepository());

        var beforeSecurity = new FilterRegistrationBean<Filter>(login);
        beforeSecurity.setOrder(SecurityProperties.DEFAULT_FILTER_ORDER - 1);
        beforeSecurity.addUrlPatterns("/oauth2/authorize");
        return beforeSecurity;
    }
}
