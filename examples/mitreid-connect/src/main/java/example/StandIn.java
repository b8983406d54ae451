// Stands for the Tomcat that you already have. Do not copy it.
package example;

import java.nio.file.Path;
import org.apache.catalina.Context;
import org.apache.catalina.LifecycleException;
import org.apache.catalina.connector.Connector;
import org.apache.catalina.startup.Tomcat;

/** Serves target/webapp. On Java 17, the WAR's Spring needs --add-opens java.base/java.lang=ALL-UNNAMED. */
public class StandIn {
    public static void main(String[] args) throws LifecycleException {
        Path target = Path.of("target").toAbsolutePath();
        Tomcat tomcat = new Tomcat();
        tomcat.setBaseDir(target.resolve("tomcat").toString());
        Context mitreid = tomcat.addWebapp("", target.resolve("webapp").toString());
        tomcat.getServer().start();
        if (!mitreid.getState().isAvailable()) {
            System.exit(1); // Tomcat has logged why.
        }

        // The port opens last, and only Caddy may reach it.
        Connector loopback = new Connector();
        loopback.setProperty("address", "127.0.0.1");
        loopback.setPort(Integer.parseInt(System.getenv().getOrDefault("PORT", "8080")));
        tomcat.getService().addConnector(loopback);
        tomcat.getServer().await();
    }
}
