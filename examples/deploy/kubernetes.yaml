apiVersion: v1
kind: ConfigMap
metadata:
  name: saml-bearer
data:
  Caddyfile: |
    {
    	# With the 5 s of preStop, this leaves the server 10 of the pod's 30 s.
    	grace_period 15s
    	# reverse_proxy can log the headers that it sends. This keeps the secret out.
    	log {
    		format filter {
    			request>headers>X-Saml-Secret delete
    		}
    	}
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
    # The admin API listens on loopback, where Prometheus cannot reach it.
    :9180 {
    	metrics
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
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9180"}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        # Any that is not root's, unless your server's image needs a certain one.
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      # With restartPolicy Always, the server starts before Caddy and stops after
      # it, so no assertion is spent on a server that is going down.
      initContainers:
        - name: server
          restartPolicy: Always
          image: your-authorization-server
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          # In your server's own terms. It must listen on loopback only.
          args: ["--listen", "127.0.0.1:9000"]
          envFrom:
            - secretRef: {name: saml-bearer}
      containers:
        - name: caddy
          image: caddy-saml-bearer
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
          ports:
            - {name: http, containerPort: 8080}
            - {name: metrics, containerPort: 9180}
          lifecycle:
            # Goes on serving until the pod has left the Service.
            preStop:
              exec: {command: [sleep, "5"]}
          envFrom:
            - secretRef: {name: saml-bearer}
          readinessProbe:
            tcpSocket: {port: http}
            # To leave the Service while assertions would get a 503, use these two lines
            # instead. The logins without SAML then leave with it.
            # httpGet: {port: http, path: /.well-known/saml-bearer/ready}
            # timeoutSeconds: 3
          resources:
            requests: {memory: 128Mi}
            limits: {memory: 512Mi}
          volumeMounts:
            - {name: config, mountPath: /etc/caddy, readOnly: true}
            - {name: autosave, mountPath: /config}
            - {name: data, mountPath: /data}
      volumes:
        - name: config
          configMap: {name: saml-bearer}
        - name: autosave
          emptyDir: {}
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
