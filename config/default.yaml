## Every setting of Postern, with its default. To change one, copy this file and delete the "# " before the
## key.

## Who this CSE is.
cse:
  ## A gateway (mn), or the IN-CSE above gateways (in).
  # role: mn
  ## The CSE-ID. A data directory belongs to one ID for good.
  # id: /mn-1
  ## The name of the CSEBase, with which paths start.
  # name: gateway
  ## The service provider.
  # spId: //example.org

## Where the store, the credentials and the control socket are kept.
# dataDir: ./data

## The administrator.
admin:
  ## The ID that passes every access check, once proved.
  # originator: CAdmin
  ## Believe any program on this machine that claims to be the admin.
  # trustLoopback: false

## CoAP; false turns it off.
coap:
  ## The address to listen on; 0.0.0.0 or :: faces the network.
  # host: 127.0.0.1
  ## The UDP port; 0 takes a free one.
  # port: 5683
  ## The port for DTLS with pre-shared keys. Unset by default.
  # dtlsPort: 5684

## MQTT; false turns it off.
mqtt:
  ## The address to listen on; 0.0.0.0 or :: faces the network.
  # host: 127.0.0.1
  ## The embedded broker's port; 0 takes a free one.
  # port: 1883
  ## The embedded broker's port for TLS. Unset by default.
  # tlsPort: 8883
  ## An external broker to use instead. Unset by default.
  # url: mqtt://127.0.0.1:1883
  ## What to speak to the external broker: 4 is MQTT 3.1.1.
  # protocolVersion: 4
  ## The gateway's login at the external broker. Unset by default.
  # username: mn-1
  ## The password of that login. Unset by default.
  # password: change-me
  ## The authority that signed the external broker's certificate (PEM). Unset by default.
  # ca: broker-ca.pem
  ## Declare that the external broker lets each client publish only under its own ID.
  # brokerProvesIdentities: false

## HTTP, with health, metrics and the console; false turns it off.
http:
  ## The address to listen on; 0.0.0.0 or :: faces the network.
  # host: 127.0.0.1
  ## The TCP port; 0 takes a free one.
  # port: 8080
  ## The port for HTTPS. Unset by default.
  # tlsPort: 8443

## Certificates for the TLS ports, which otherwise take only pre-shared keys.
tls:
  ## The gateway's certificate, then any intermediates (PEM). Unset by default.
  # cert: tls/gateway.pem
  ## Its private key (PEM). Unset by default.
  # key: tls/gateway.key
  ## The authority whose client certificates prove an ID (PEM). Unset by default.
  # clientCa: tls/ca.pem
  ## The ID for a certificate's common name. A name not listed must itself be the ID.
  # identities: {}

## Refuse every device that has not proved its ID.
# requireAuthentication: false

## Who may register.
registration:
  ## The AE-IDs that may register; * is any characters.
  # aes: [C*, S*]
  ## The CSE-IDs that may register.
  # cses: []

## How policies are applied.
access:
  ## A container without policies of its own uses its parent's.
  # containersInherit: true
  ## Believe the location that an AE reports of itself.
  # trustAeLocation: false
  ## Where originators are, for rules with a region: each has originators, and latitude and longitude, or
  ## country, or all three.
  # locations: []

## Files, or folders of them, that define flexContainers.
# specializations: []

## The IN-CSE that this gateway registers with, and asks when its own policies refuse. Unset by default.
# upstream:
#   ## Where the IN-CSE, or its broker, listens.
#   url: mqtts://cloud.example.org:8883
#   ## Its CSE-ID.
#   id: /in-1
#   ## The name of its CSEBase.
#   name: cloud
#   ## This gateway's login there, if that is not cse.id. Unset by default.
#   identity: mn-1
#   ## Its password, or its pre-shared key for coaps://. Unset by default.
#   secret: change-me
#   ## The authority that signed the server's certificate (PEM). Unset by default.
#   ca: cloud-ca.pem
#   ## A client certificate to show instead of a password (PEM). Unset by default.
#   cert: tls/uplink.pem
#   ## Its private key (PEM). Unset by default.
#   key: tls/uplink.key
#   ## Allow an uplink to another host without TLS.
#   insecure: false
#   ## What to send upstream.
#   serialization: json
#   ## Where the IN-CSE reaches this gateway, if not at its listeners or the broker. Unset by default.
#   poa: [https://site-1.example.org:8443]
#   ## Seconds between checks that the registration still stands.
#   checkInterval: 15

## Requests to other CSEs.
routing:
  ## Seconds to wait for an answer from another CSE.
  # timeout: 10
  ## Forwarded requests that may await an answer from one neighbour.
  # inFlight: 256
  ## How to call registered CSEs that do not use MQTT: each has id and url, and may have secret and ca.
  # downlinks: []

## How an IN-CSE answers the gateways that consult it.
authority:
  ## Seconds for which a grant to a gateway holds.
  # grantLifetime: 3600

## What is tried when the local rules refuse.
authorization:
  ## Whose tokens and roles count: each has an id, and may have a key, algorithms, roleDomains and a url.
  # issuers: []
  ## The CSE-IDs, addresses and URLs that may be consulted or fetched from. Without it, the upstream. Unset by
  ## default.
  # servers: [/in-1]
  ## Whom to consult where no daci applies. Without it, the upstream's CSEBase. Unset by default.
  # defaultServer: /in-1/cloud/authority
  ## Seconds to wait for a server.
  # timeout: 3
  ## Seconds for which a server's refusal is not asked about again.
  # refusalLifetime: 5
  ## Questions to servers; one originator may cause half of them.
  # questionsPerSecond: 50
  ## Requests that may wait for a server at once.
  # waitingRequests: 128
  ## The most seconds that a grant holds, whatever its server says.
  # maxGrantLifetime: 86400
  ## Grants that are kept. A further one serves one request only.
  # maxGrants: 1000
  ## Seconds for which a policy or group from another CSE is used.
  # copyLifetime: 300

## Notifications, and the outbox that keeps them during an outage.
delivery:
  ## The only hosts that notification URLs and points of access may lead to; unset, any that is not
  ## link-local. Unset by default.
  # allow: [192.168.0.0/16, "*.example.org"]
  ## Hosts that they may never lead to.
  # deny: []
  ## Seconds that a receiver has to answer.
  # timeout: 10
  ## The size of all the messages that wait for their receivers.
  # outboxBytes: 134217728
  ## Seconds for which a message may wait.
  # outboxAge: 604800

## What is over a limit is refused.
limits:
  ## The largest payload.
  # payloadBytes: 262144
  ## How deep lists and maps may nest in a payload.
  # nesting: 32
  ## The longest resource name.
  # nameLength: 128
  ## How deep resources may nest.
  # treeDepth: 32
  ## Rules in one policy.
  # rulesPerPolicy: 10000
  ## Resources in one answer.
  # results: 10000
  ## Writes that may wait for the disk at once.
  # pendingWrites: 512
  ## The longest life of a resource, in seconds; without it, only those that ask to will expire. Unset by
  ## default.
  # maxLifetime: 31536000
  ## Open connections, for each listener.
  # connections: 1024
  ## Open connections from one address.
  # connectionsPerPeer: 64
  ## Half-done CoAP block transfers from one peer.
  # transfersPerPeer: 8
  ## Requests from one peer, which may save up two seconds of them.
  # requestsPerSecond: 1000
  ## Apply the limits for one peer to programs on this machine too.
  # includeLoopback: false

## The log, on standard error.
log:
  ## The least that is logged.
  # level: warn
  ## auto is text on a terminal and JSON elsewhere.
  # format: auto
