import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyFactory;
import java.security.KeyStore;
import java.security.cert.Certificate;
import java.security.cert.CertificateFactory;
import java.security.spec.PKCS8EncodedKeySpec;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import javax.security.auth.callback.Callback;
import javax.security.auth.callback.CallbackHandler;
import javax.ws.rs.core.MediaType;
import org.apache.cxf.jaxrs.client.WebClient;
import org.apache.cxf.jaxrs.json.basic.JsonMapObjectReaderWriter;
import org.apache.cxf.rs.security.oauth2.auth.saml.Saml2BearerAuthOutInterceptor;
import org.apache.cxf.rs.security.oauth2.client.Consumer;
import org.apache.cxf.rs.security.oauth2.client.OAuthClientUtils;
import org.apache.cxf.rs.security.oauth2.common.AccessTokenGrant;
import org.apache.cxf.rs.security.oauth2.grants.clientcred.ClientCredentialsGrant;
import org.apache.cxf.rs.security.oauth2.grants.saml.Saml2BearerGrant;
import org.apache.cxf.rs.security.oauth2.grants.saml.SamlBearerClientCredentialsGrant;
import org.apache.cxf.rs.security.oauth2.provider.OAuthServiceException;
import org.apache.cxf.rs.security.saml.SAMLUtils;
import org.apache.cxf.rt.security.SecurityConstants;
import org.apache.wss4j.common.crypto.Merlin;
import org.apache.wss4j.common.saml.SAMLCallback;
import org.apache.wss4j.common.saml.SamlAssertionWrapper;
import org.apache.wss4j.common.saml.bean.AudienceRestrictionBean;
import org.apache.wss4j.common.saml.bean.ConditionsBean;
import org.apache.wss4j.common.saml.bean.SubjectBean;
import org.apache.wss4j.common.saml.bean.SubjectConfirmationDataBean;
import org.apache.wss4j.common.saml.builder.SAML2Constants;
import org.apache.xml.security.algorithms.MessageDigestAlgorithm;
import org.apache.xml.security.signature.XMLSignature;

/**
 * A partner that asks for tokens with Apache CXF. It signs with key.der and certificate.der,
 * and writes what CXF made of each answer to a JSON file with the name of the request.
 * Arguments: the URL to call, the token endpoint's public URL, the issuer, the user, the client and its secret.
 */
public final class Partner {
    private static final String KEY = "signing", PASSWORD = "only-in-memory";
    private static final Merlin KEYS = new Merlin();
    private static String address, endpoint, issuer;

    public static void main(String[] args) throws Exception {
        address = args[0];
        endpoint = args[1];
        issuer = args[2];
        loadKey();
        About user = new About(args[3], true), client = new About(args[4], true);
        Consumer withSecret = new Consumer(args[4], args[5]);

        AccessTokenGrant grant = new Saml2BearerGrant(user.signed());
        ask("grant", plain(), withSecret, grant);
        ask("grant-again", plain(), withSecret, grant);

        AccessTokenGrant ownToken = new SamlBearerClientCredentialsGrant(client.signed(), false, null);
        ask("client", plain(), null, ownToken);
        ask("client-again", plain(), null, ownToken);

        AccessTokenGrant another = new Saml2BearerGrant(user.signed());
        ask("both", authenticating(client), null, another);
        ask("both-again", authenticating(client), null, another);

        ask("default-grant", plain(), withSecret, new Saml2BearerGrant(new About(args[3], false).selfSigned()));
        ask("default-client", authenticating(new About(args[4], false)), null, new ClientCredentialsGrant());
        ask("self-signed", plain(), withSecret, new Saml2BearerGrant(user.selfSigned()));
    }

    private static void loadKey() throws Exception {
        KeyStore store = KeyStore.getInstance("PKCS12");
        store.load(null, null);
        try (var der = Files.newInputStream(Path.of("certificate.der"))) {
            var key = KeyFactory.getInstance("RSA").generatePrivate(new PKCS8EncodedKeySpec(Files.readAllBytes(Path.of("key.der"))));
            Certificate[] chain = {CertificateFactory.getInstance("X.509").generateCertificate(der)};
            store.setKeyEntry(KEY, key, PASSWORD.toCharArray(), chain);
        }
        KEYS.setKeyStore(store);
    }

    private static WebClient plain() {
        return WebClient.create(address).type(MediaType.APPLICATION_FORM_URLENCODED).accept(MediaType.APPLICATION_JSON);
    }

    /** CXF itself signs a client assertion, and adds it to the request. */
    private static WebClient authenticating(About client) {
        WebClient web = plain();
        Map<String, Object> context = WebClient.getConfig(web).getRequestContext();
        context.put(SecurityConstants.SIGNATURE_CRYPTO, KEYS);
        context.put(SecurityConstants.SIGNATURE_USERNAME, KEY);
        context.put(SecurityConstants.SIGNATURE_PASSWORD, PASSWORD);
        context.put(SecurityConstants.SAML_CALLBACK_HANDLER, client);
        WebClient.getConfig(web).getOutInterceptors().add(new Saml2BearerAuthOutInterceptor());
        return web;
    }

    private static void ask(String name, WebClient web, Consumer consumer, AccessTokenGrant grant) throws Exception {
        Map<String, Object> outcome = new TreeMap<>();
        try {
            outcome.put("access_token", OAuthClientUtils.getAccessToken(web, consumer, grant, true).getTokenKey());
        } catch (OAuthServiceException refused) {
            outcome.put("error", refused.getError().getError());
            // The exception lacks the body's error_id, so the header is the way to it.
            outcome.put("error_id", web.getResponse().getHeaderString("X-Saml-Error-Id"));
        }
        outcome.put("status", web.getResponse().getStatus());
        Files.writeString(Path.of(name + ".json"), new JsonMapObjectReaderWriter().toJson(outcome));
    }

    /** A bearer assertion about someone. Without sha256, the algorithms are left to CXF. */
    private record About(String subject, boolean sha256) implements CallbackHandler {
        private static final String SIGNATURE = XMLSignature.ALGO_ID_SIGNATURE_RSA_SHA256;
        private static final String DIGEST = MessageDigestAlgorithm.ALGO_ID_DIGEST_SHA256;

        @Override
        public void handle(Callback[] callbacks) {
            SAMLCallback assertion = (SAMLCallback) callbacks[0];
            assertion.setIssuer(issuer);
            assertion.setSubject(new SubjectBean(subject, null, SAML2Constants.CONF_BEARER));
            SubjectConfirmationDataBean confirmation = new SubjectConfirmationDataBean();
            confirmation.setNotAfter(Instant.now().plusSeconds(600));
            confirmation.setRecipient(endpoint);
            assertion.getSubject().setSubjectConfirmationData(confirmation);
            assertion.setConditions(new ConditionsBean(10));
            assertion.getConditions().setAudienceRestrictions(List.of(new AudienceRestrictionBean(List.of(endpoint))));
            assertion.setSignAssertion(true);
            if (sha256) {
                assertion.setSignatureAlgorithm(SIGNATURE);
                assertion.setSignatureDigestAlgorithm(DIGEST);
            }
        }

        /** The way that keeps SHA-256. */
        String signed() throws Exception {
            SAMLCallback described = new SAMLCallback();
            handle(new Callback[] {described});
            SamlAssertionWrapper assertion = new SamlAssertionWrapper(described);
            assertion.signAssertion(KEY, PASSWORD, KEYS, false, described.getCanonicalizationAlgorithm(), SIGNATURE, DIGEST);
            return assertion.assertionToString();
        }

        /** CXF's own short way, which ignores the algorithms that are set. */
        String selfSigned() throws Exception {
            return SAMLUtils.createAssertion(this, new SAMLUtils.SelfSignInfo(KEYS, KEY, PASSWORD)).assertionToString();
        }
    }
}
