apiVersion: v1
kind: ConfigMap
metadata:
  name: saml-bearer
data:
  Caddyfile: |
    {
    	servers {
    		# The ingress, which ends TLS.
    		trusted_proxies static 10.0.0.0/8
    		trusted_proxies_strict
    	}
    }
    :8080 {
    	saml_bearer {
    		token_endpoint https://as.example.com/oauth/token
    		issuer https://idp.example.com {
    			metadata https://idp.example.com/metadata
    		}
    		forward headers {
    			secret {env.SAML_SECRET}
    		}
    	}
    	reverse_proxy 127.0.0.1:9000
    }
---
# A StatefulSet stops the old pod first, so one process holds the replay file.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: authorization-server
spec:
  replicas: 1
  serviceName: authorization-server
  selector:
    matchLabels: {app: authorization-server}
  template:
    metadata:
      labels: {app: authorization-server}
    spec:
      containers:
        - name: server
          image: your-authorization-server
          # In your server's own terms. It must listen on loopback only.
          args: ["--listen", "127.0.0.1:9000"]
          envFrom:
            - secretRef: {name: saml-bearer}
        - name: caddy
          image: caddy-saml-bearer
          ports:
            - {name: http, containerPort: 8080}
          envFrom:
            - secretRef: {name: saml-bearer}
          readinessProbe:
            tcpSocket: {port: http}
          resources:
            requests: {memory: 128Mi}
            limits: {memory: 512Mi}
          volumeMounts:
            - {name: config, mountPath: /etc/caddy}
            - {name: data, mountPath: /data}
      volumes:
        - name: config
          configMap: {name: saml-bearer}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: authorization-server
spec:
  selector: {app: authorization-server}
  ports:
    - {port: 80, targetPort: http}
