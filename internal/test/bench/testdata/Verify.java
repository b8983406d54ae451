import java.io.ByteArrayInputStream;
import java.io.FileInputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.PublicKey;
import java.security.cert.CertificateFactory;
import javax.xml.crypto.dsig.XMLSignature;
import javax.xml.crypto.dsig.XMLSignatureFactory;
import javax.xml.crypto.dsig.dom.DOMValidateContext;
import javax.xml.parsers.DocumentBuilder;
import javax.xml.parsers.DocumentBuilderFactory;
import org.w3c.dom.Element;

/** Prints the microseconds that the warmed-up JDK takes to parse and verify a document. */
public class Verify {
    public static void main(String[] args) throws Exception {
        byte[] document = Files.readAllBytes(Path.of(args[0]));
        PublicKey key = CertificateFactory.getInstance("X.509").generateCertificate(new FileInputStream(args[1])).getPublicKey();
        DocumentBuilder parser = DocumentBuilderFactory.newDefaultNSInstance().newDocumentBuilder();
        XMLSignatureFactory signatures = XMLSignatureFactory.getInstance("DOM");
        double best = Double.MAX_VALUE;
        for (int round = 0; round < 14; round++) {
            long start = System.nanoTime();
            int runs = 0;
            for (; System.nanoTime() - start < 500_000_000L; runs++) {
                Element root = parser.parse(new ByteArrayInputStream(document)).getDocumentElement();
                root.setIdAttribute("ID", true);
                DOMValidateContext context = new DOMValidateContext(key, root.getElementsByTagNameNS(XMLSignature.XMLNS, "Signature").item(0));
                if (!signatures.unmarshalXMLSignature(context).validate(context)) {
                    throw new IllegalStateException("the signature does not hold");
                }
            }
            best = Math.min(best, (System.nanoTime() - start) / 1000.0 / runs);
        }
        System.out.println(best);
    }
}
