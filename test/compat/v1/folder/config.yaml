# Every key of version 1, but network.secret, which excludes secretFile. This file is read, and never started.
name: alpha
listen: ["tcp://127.0.0.1:0", "udp://127.0.0.1:0"]
peers: ["tcp://hub.example.org:6374?cost=20&maxFrame=4096", "wss://example.org/mesh"]
admin: 127.0.0.1:0
adminHosts: [mesh.example.org]
network: { secretFile: network.secret }
transit: false
friends: { beta: "fd6d:9620:37f4:5442:351:39cb:48d9:f42" }
block: ["fd6d::1"]
holePunching: false
discovery: [eth0]
autoConnect: 3
publicUrls: ["tcp://alpha.example.org:6374"]
tun: { name: mesh1, mtu: 1400 }
firewall:
  - { protocol: tcp, port: 22, allow: [friends] }
  - { protocol: udp, port: 60000-61000, allow: [beta] }
env: staging
services:
  ssh: { target: "tcp://127.0.0.1:22", allow: [beta], port: 22, token: example, advertise: false, env: staging }
forwards:
  - { listen: "tcp://127.0.0.1:0", to: "beta:web", token: example, strategy: hash, env: staging }
socks: { listen: "127.0.0.1:0", user: user, password: example, exits: [beta] }
dns: 127.0.0.1:0
exit: { allow: [friends], to: [public, 192.0.2.0/24] }
gateway:
  allow: [friends]
  host: alpha.example.org
  bind: 127.0.0.1
  ports: 20000-20010
  http: 127.0.0.1:0
  tls: 127.0.0.1:0
  hostnames: ["*.example.org"]
tunnels:
  - { via: beta, protocol: tcp, port: 20001, target: "tcp://127.0.0.1:22", proxyProtocol: true }
  - { via: beta, protocol: http, hostname: app.example.org, target: "tcp://127.0.0.1:8080", auth: "user:example" }
manage: { allow: [beta] }
streams: { maxPerNode: 100, backlog: 10 }
logLevel: warn
