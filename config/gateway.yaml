# A gateway in a plant, under the IN-CSE of in-cse.yaml. default.yaml explains every setting.
# The files in tls/ are those that `postern init` makes.
cse:
  id: /mn-1
  name: gateway
  spId: //example.org
dataDir: /var/lib/postern

coap: { host: 0.0.0.0, dtlsPort: 5684 }
mqtt: { host: 0.0.0.0, tlsPort: 8883 }
# The console and the metrics stay on loopback; reach them through SSH.
http: { host: 127.0.0.1 }
tls:
  cert: tls/gateway.pem
  key: tls/gateway.key

# Each device needs a secret from `postern credential add`.
requireAuthentication: true
registration:
  aes: [Cpump*, Cboiler*, Sdashboard]

access:
  locations:
    - { originators: [Cpump*, Cboiler*], latitude: 48.137, longitude: 11.575, country: DE }

upstream:
  url: mqtts://cloud.example.org:8883
  id: /in-1
  name: cloud
  # From `postern credential add /mn-1` at the IN-CSE, and a copy of its tls/ca.pem.
  secret: change-me
  ca: cloud-ca.pem
