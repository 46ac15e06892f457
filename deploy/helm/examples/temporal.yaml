# Values for the official Temporal chart, version 1.x, on a PostgreSQL of your own.
# Temporal asks for no credentials here, and whoever can start a workflow can move a call:
# add TLS with client certificates, or a network policy that admits only Baton's transfers pods.
server:
  replicaCount: 2
  config:
    logLevel: info
    namespaces:
      create: true
      namespace:
        - {name: default, retention: 7d}
    persistence:
      defaultStore: default
      visibilityStore: visibility
      # This cannot be changed later.
      numHistoryShards: 512
      datastores:
        default:
          sql: &postgres
            pluginName: postgres12
            driverName: postgres12
            databaseName: temporal
            connectAddr: postgres:5432
            connectProtocol: tcp
            user: temporal
            existingSecret: temporal-postgres
            secretKey: password
            createDatabase: true
            manageSchema: true
        # postgres12 can hold the search attributes that Baton adds.
        visibility:
          sql:
            <<: *postgres
            databaseName: temporal_visibility
  dynamicConfig:
    # Saves a round trip at the start of each transfer.
    system.enableEagerWorkflowStart:
      - value: true

web:
  additionalEnv:
    - {name: TEMPORAL_DISABLE_WRITE_ACTIONS, value: "true"}
