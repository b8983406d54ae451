import java.io.ByteArrayOutputStream;
import java.io.File;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyFactory;
import java.security.PrivateKey;
import java.security.Security;
import java.security.cert.CertificateFactory;
import java.security.spec.PKCS8EncodedKeySpec;
import javax.crypto.KeyGenerator;
import javax.xml.parsers.DocumentBuilderFactory;
import org.apache.xml.security.Init;
import org.apache.xml.security.c14n.Canonicalizer;
import org.apache.xml.security.encryption.XMLCipher;
import org.apache.xml.security.keys.KeyInfo;
import org.apache.xml.security.signature.XMLSignature;
import org.apache.xml.security.transforms.Transforms;
import org.apache.xml.security.utils.XMLUtils;
import org.bouncycastle.jce.provider.BouncyCastleProvider;
import org.w3c.dom.Document;
import org.w3c.dom.Element;

/**
 * Signs assertions in place with idp.der, and may encrypt them to sp.pem. Each
 * argument is one job: "file signature-method [oaep-digest mask-function [label]]".
 */
public class Santuario {
    public static void main(String[] jobs) throws Exception {
        Security.addProvider(new BouncyCastleProvider()); // for RSA-PSS
        Init.init();
        PrivateKey key = KeyFactory.getInstance("RSA").generatePrivate(new PKCS8EncodedKeySpec(Files.readAllBytes(Path.of("idp.der"))));
        DocumentBuilderFactory factory = DocumentBuilderFactory.newDefaultNSInstance();
        for (String job : jobs) {
            String[] words = job.split(" ");
            Document document = factory.newDocumentBuilder().parse(new File(words[0]));
            sign(document, words[1], key);
            if (words.length > 2) {
                encrypt(document, words[2], words[3], words.length > 4 ? words[4].getBytes() : null);
            }
            ByteArrayOutputStream out = new ByteArrayOutputStream();
            XMLUtils.outputDOM(document, out);
            Files.write(Path.of(words[0]), out.toByteArray());
        }
    }

    static void sign(Document document, String method, PrivateKey key) throws Exception {
        Element assertion = document.getDocumentElement();
        assertion.setIdAttribute("ID", true);
        XMLSignature signature = new XMLSignature(document, "", method, Canonicalizer.ALGO_ID_C14N_EXCL_OMIT_COMMENTS);
        assertion.insertBefore(signature.getElement(), assertion.getFirstChild().getNextSibling());
        Transforms transforms = new Transforms(document);
        transforms.addTransform(Transforms.TRANSFORM_ENVELOPED_SIGNATURE);
        transforms.addTransform(Transforms.TRANSFORM_C14N_EXCL_OMIT_COMMENTS);
        signature.addDocument("#" + assertion.getAttribute("ID"), transforms, XMLCipher.SHA256);
        signature.sign(key);
    }

    static void encrypt(Document document, String digest, String mask, byte[] label) throws Exception {
        Element assertion = document.getDocumentElement();
        Element wrapper = document.createElementNS(assertion.getNamespaceURI(), "saml:EncryptedAssertion");
        wrapper.setAttributeNS("http://www.w3.org/2000/xmlns/", "xmlns:saml", assertion.getNamespaceURI());
        document.replaceChild(wrapper, assertion);
        wrapper.appendChild(assertion);

        KeyGenerator generator = KeyGenerator.getInstance("AES");
        generator.init(256);
        var sessionKey = generator.generateKey();
        XMLCipher transport = XMLCipher.getInstance(XMLCipher.RSA_OAEP_11, null, digest);
        transport.init(XMLCipher.WRAP_MODE, CertificateFactory.getInstance("X.509").generateCertificate(Files.newInputStream(Path.of("sp.pem"))).getPublicKey());
        KeyInfo keyInfo = new KeyInfo(document);
        keyInfo.add(transport.encryptKey(document, sessionKey, mask, label));

        XMLCipher cipher = XMLCipher.getInstance(XMLCipher.AES_256_GCM);
        cipher.init(XMLCipher.ENCRYPT_MODE, sessionKey);
        cipher.getEncryptedData().setKeyInfo(keyInfo);
        cipher.doFinal(document, assertion);
    }
}
