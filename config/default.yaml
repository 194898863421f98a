## Every setting of Postern, with its default. To change one, copy this file and delete the "# " before the
## key.

## The identity of this oneM2M server (CSE).
cse:
  ## mn for a gateway, or in for the central server above gateways (the IN-CSE).
  # role: mn
  ## The oneM2M ID of this server. After changing it on a gateway, run `postern store rename`.
  # id: /mn-1
  ## The name of the root resource (the CSEBase). Paths start with it.
  # name: gateway
  ## The ID of the service provider that runs this oneM2M network.
  # spId: //example.org

## Where the store, the credentials and the control socket are kept.
# dataDir: ./data

## The administrator.
admin:
  ## The admin's ID. Once proved, it passes every access check.
  # originator: CAdmin
  ## Let any program on this machine act as the admin without a credential.
  # trustLoopback: false

## The CoAP listener. Set coap to false to turn it off.
coap:
  ## The address to listen on. Use 0.0.0.0 or :: to accept other machines.
  # host: 127.0.0.1
  ## The UDP port. 0 picks a free one.
  # port: 5683
  ## The port for DTLS with pre-shared keys. Unset by default.
  # dtlsPort: 5684

## The MQTT broker. Set mqtt to false to turn it off.
mqtt:
  ## The address to listen on. Use 0.0.0.0 or :: to accept other machines.
  # host: 127.0.0.1
  ## The embedded broker's port. 0 picks a free one.
  # port: 1883
  ## The embedded broker's port for TLS. Unset by default.
  # tlsPort: 8883
  ## The embedded broker's port for WebSocket. Unset by default.
  # wsPort: 9001
  ## The embedded broker's port for WebSocket over TLS. Unset by default.
  # wssPort: 8884
  ## The origins of the web pages that may connect by WebSocket. Unset by default.
  # allowedOrigins: [https://dashboard.example.org]
  ## An external broker to use instead of the embedded one. Unset by default.
  # url: mqtt://127.0.0.1:1883
  ## Other nodes of that broker, tried in turn when a connection fails. Unset by default.
  # fallbackUrls: [mqtt://127.0.0.1:1884]
  ## The MQTT version for the external broker. 4 means 3.1.1.
  # protocolVersion: 4
  ## The gateway's user name at the external broker. Unset by default.
  # username: mn-1
  ## The gateway's password at the external broker. Unset by default.
  # password: change-me
  ## The certificate authority that signed the external broker's certificate (PEM). Unset by default.
  # ca: broker-ca.pem
  ## Treat IDs from the external broker as proved. Set this only if it stops each client from publishing under
  ## another ID.
  # brokerProvesIdentities: false
  ## Turns on plain MQTT: bare values on topics that start with this. Unset by default.
  # plainPrefix: postern
  ## The ID whose rights plain MQTT has on an external broker. Unset by default.
  # plainOriginator: Cbridge
  ## Announces plain MQTT's containers to Home Assistant, under this topic. Unset by default.
  # discoveryPrefix: homeassistant

## The HTTP listener, which also serves health, metrics and the console. Set http to false to turn it off.
http:
  ## The address to listen on. Use 0.0.0.0 or :: to accept other machines.
  # host: 127.0.0.1
  ## The TCP port. 0 picks a free one.
  # port: 8080
  ## The port for HTTPS. Unset by default.
  # tlsPort: 8443
  ## The origins of the web pages that may send requests (CORS). Unset by default.
  # allowedOrigins: [https://dashboard.example.org]
  ## Whether an IN-CSE's metrics name its gateways to other machines too. They need no login.
  # publicFleetMetrics: false

## Certificates for the TLS ports. Without them, those ports accept only pre-shared keys.
tls:
  ## The gateway's certificate, then any intermediates (PEM). Unset by default.
  # cert: tls/gateway.pem
  ## The private key of that certificate (PEM). Unset by default.
  # key: tls/gateway.key
  ## The certificate authority whose client certificates prove an ID (PEM). Unset by default.
  # clientCa: tls/ca.pem
  ## Maps a client certificate's common name to the ID that it proves. An unlisted name is used as the ID.
  # identities: {}

## Refuse every device that has not proved its ID.
# requireAuthentication: false

## Who may register.
registration:
  ## The IDs of the devices and applications (AEs) that may register. * is a wildcard.
  # aes: [C*, S*]
  ## The IDs of the gateways (CSEs) that may register here, beside those from `postern fleet add`.
  # cses: []

## How policies are applied.
access:
  ## A container without policies of its own uses its parent's.
  # containersInherit: true
  ## Who may use a resource when none of the policies that it links is usable: its creator, or nobody but the
  ## admin.
  # brokenLinks: creator
  ## Let rules use the location that an AE reports for itself.
  # trustAeLocation: false
  ## Where originators are, for rules with a location. Each entry has originators, with latitude and
  ## longitude, a country, or both.
  # locations: []

## Files, or folders of files, that define custom resource types (flexContainers).
# specializations: []

## For clients that were written for another server.
compatibility:
  ## tolerant takes every spelling that has one meaning. mobius and acme also answer as those servers do.
  ## strict is the letter of the standard.
  # dialect: tolerant
  ## Maps an origin such as OM2M's user:password to the ID that it stands for. This does not prove the ID.
  # origins: {}

## The IN-CSE that this gateway registers with, and asks when its own policies refuse. Unset by default.
# upstream:
#   ## Where the IN-CSE, or its broker, listens.
#   url: mqtts://cloud.example.org:8883
#   ## Other nodes of that broker, tried in turn when a connection fails. Unset by default.
#   fallbackUrls: [mqtts://cloud-2.example.org:8883]
#   ## The CSE-ID of the IN-CSE.
#   id: /in-1
#   ## The name of the IN-CSE's root resource (its CSEBase).
#   name: cloud
#   ## This gateway's user name at the IN-CSE, if it differs from cse.id. Unset by default.
#   identity: mn-1
#   ## This gateway's password, or its pre-shared key for coaps://. Unset by default.
#   secret: change-me
#   ## The certificate authority that signed the server's certificate (PEM). Unset by default.
#   ca: cloud-ca.pem
#   ## The name that the server's certificate must have, if it does not have the host in url. Unset by
#   ## default.
#   serverName: cloud.example.org
#   ## A client certificate to log in with, instead of a password (PEM). Unset by default.
#   cert: tls/uplink.pem
#   ## The private key of that certificate (PEM). Unset by default.
#   key: tls/uplink.key
#   ## Allow an uplink to another host without TLS.
#   insecure: false
#   ## The encoding of messages to the IN-CSE.
#   serialization: json
#   ## The URLs (points of access) at which the IN-CSE reaches this gateway. Without it, the gateway's
#   ## listeners or the broker. Unset by default.
#   poa: [https://site-1.example.org:8443]
#   ## What goes to the IN-CSE with all its readings, without at or aa. An address that ends in /* covers all
#   ## below it.
#   replicate: []
#   ## Take policy files, blocked IDs and revoked tokens from the IN-CSE, whose admin then decides who has
#   ## access here.
#   acceptPolicies: false
#   ## The public half of the IN-CSE's authority.signingKey (PEM). With it, only signed policies and blocks
#   ## are taken. Unset by default.
#   policyKey: fleet.pem
#   ## Seconds between checks that this gateway is still registered. Without it, 15, or 600 over MQTT. Unset
#   ## by default.
#   checkInterval: 15

## Requests to other CSEs.
routing:
  ## Seconds to wait for an answer from another CSE.
  # timeout: 10
  ## The most forwarded requests that may wait for one neighbouring CSE.
  # inFlight: 256
  ## How to reach registered CSEs that do not use MQTT. Each entry has an id and a url, and may have a secret
  ## and a ca.
  # downlinks: []

## How an IN-CSE answers the gateways that consult it.
authority:
  ## Seconds for which a gateway may reuse a permission before asking again.
  # grantLifetime: 3600
  ## An Ed25519 private key (PEM) that signs policies and blocks, for gateways with upstream.policyKey. Unset
  ## by default.
  # signingKey: fleet.key

## Tokens, roles and servers that can permit a request after the local rules refuse it.
authorization:
  ## The trusted issuers of tokens and roles. Each has an id, and may have a key, algorithms, roleDomains and
  ## a url.
  # issuers: []
  ## The CSE-IDs, addresses and URLs that the gateway may ask for decisions, policies and groups. Without it,
  ## only the upstream. Unset by default.
  # servers: [/in-1]
  ## The server to ask about a resource that names none in daci. Without it, the upstream's CSEBase. Unset by
  ## default.
  # defaultServer: /in-1/cloud/authority
  ## Seconds to wait for a server.
  # timeout: 3
  ## Seconds to remember a server's refusal before asking again.
  # refusalLifetime: 5
  ## The most questions a second to servers. One originator may use half.
  # questionsPerSecond: 50
  ## The most requests that may wait for a server at once.
  # waitingRequests: 128
  ## The longest life of a grant (a stored permission from a server), in seconds.
  # maxGrantLifetime: 86400
  ## The most grants to store. Beyond this, a server's permission covers one request only.
  # maxGrants: 1000
  ## Seconds to use a copy of a policy or group from another CSE.
  # copyLifetime: 300

## Notifications, and the outbox that keeps them during an outage.
delivery:
  ## The only hosts that notification URLs and points of access may lead to. Without it, any host that is not
  ## link-local. Unset by default.
  # allow: [192.168.0.0/16, "*.example.org"]
  ## Hosts that notification URLs and points of access may never lead to.
  # deny: []
  ## Seconds to wait for a recipient's answer.
  # timeout: 10
  ## The most bytes of undelivered messages and readings to keep. Beyond this, or when the disk runs low, old
  ## ones are dropped.
  # outboxBytes: 1073741824
  ## Seconds to keep an undelivered message before dropping it.
  # outboxAge: 604800

## How much the store, and each originator in it, may hold.
storage:
  ## The most bytes that the store may use. Without it, the store may use what the disk has free. Unset by
  ## default.
  # maxBytes: 1073741824
  ## The most readings (mni) for each new container or time series that sets no mni, mbs or mia. Without it,
  ## such a container grows until the store is full. Unset by default.
  # defaultMaxInstances: 100000
  ## The most bytes that each originator may hold. Each entry has originators and bytes, and the first that
  ## matches applies.
  # quotas: []

## A PostgreSQL database to which every reading is written. Unset by default.
# postgresql:
#   ## The server and the database.
#   url: postgres://db.example.org:5432/postern
#   ## The role to log in as.
#   user: postern
#   ## That role's password. Unset by default.
#   password: change-me
#   ## Use TLS, and verify the server's certificate. Without it, on unless the server is on this machine and
#   ## ca is not set. Unset by default.
#   tls: true
#   ## The certificate authority that signed the server's certificate (PEM). Unset by default.
#   ca: database-ca.pem
#   ## The table. It is created if it is missing.
#   table: readings
#   ## The containers whose readings are written. An address that ends in /* covers all below it. Without it,
#   ## all. Unset by default.
#   containers: [gateway/plant/*]
#   ## At an IN-CSE: how long the copy of a gateway's container shows a reading. The table keeps it. Unset by
#   ## default.
#   keepSeconds: 86400
#   ## At an IN-CSE: the most readings that each such copy shows. Unset by default.
#   keepReadings: 1000

## Limits on size and load. A request that exceeds one is refused.
limits:
  ## The largest payload, in bytes.
  # payloadBytes: 262144
  ## How deep lists and maps may nest in a payload.
  # nesting: 32
  ## The longest resource name, in characters.
  # nameLength: 128
  ## How deep resources may nest.
  # treeDepth: 32
  ## The most rules in one policy.
  # rulesPerPolicy: 10000
  ## The most resources in one answer.
  # results: 10000
  ## The most writes that may wait for the disk at once.
  # pendingWrites: 512
  ## The longest life of a resource, in seconds. Without it, a resource expires only if it has an expiration
  ## time (et). Unset by default.
  # maxLifetime: 31536000
  ## The most open connections on each listener.
  # connections: 1024
  ## The most open connections from one IP address. Each gateway that has proved its ID counts apart.
  # connectionsPerPeer: 64
  ## The most unfinished CoAP block transfers from one peer.
  # transfersPerPeer: 8
  ## The most requests a second from one peer. A burst may be twice this number.
  # requestsPerSecond: 1000
  ## Apply the per-peer limits to programs on this machine too.
  # includeLoopback: false

## The log, on standard error.
log:
  ## The lowest severity that is logged.
  # level: warn
  ## The format of each line. auto is text on a terminal, and JSON elsewhere.
  # format: auto
