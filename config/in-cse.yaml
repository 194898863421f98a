# The IN-CSE above a fleet of gateways like that of gateway.yaml. default.yaml explains every setting.
# `postern init --role in --host cloud.example.org` makes the files in tls/.
cse:
  role: in
  id: /in-1
  name: cloud
  spId: //example.org
dataDir: /var/lib/postern

coap: false
mqtt: { host: 0.0.0.0, tlsPort: 8883 }
http: { host: 0.0.0.0, tlsPort: 8443 }
tls:
  cert: tls/gateway.pem
  key: tls/gateway.key

# Each gateway needs a secret too, which it gets with a join string from `postern fleet add /mn-1`.
requireAuthentication: true
registration:
  aes: [S*]
  cses: [/mn-1, /mn-2]

authority:
  # Also the longest that a gateway keeps honouring a grant while it is cut off.
  grantLifetime: 3600
