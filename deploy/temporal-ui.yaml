# The Web UI has no login of its own. It listens on loopback, and Berth serves it to admins under /temporal.
host: 127.0.0.1
port: 8233
publicPath: /temporal
temporalGrpcAddress: 127.0.0.1:7233
enableUi: true
defaultNamespace: default
disableNewsFetch: true
