//! Recognises a cache, queue or database, whose second copy would start empty.

use k8s_openapi::api::core::v1::Container;

const PRODUCTS: &str = "activemq aerospike arangodb artemis beanstalkd cassandra chromadb clickhouse cockroach \
    cockroachdb couchbase couchdb dragonfly dynamodb elasticsearch emqx etcd garnet hazelcast ignite infinispan influxdb \
    kafka keydb kvrocks loki mariadb meilisearch memcache memcached milvus minio mongo mongod mongodb mosquitto mssql \
    mysql nats neo4j nsqd opensearch percona pgvector postgis postgres postgresql prometheus pulsar qdrant questdb \
    rabbitmq redis redpanda rethinkdb scylla solr surrealdb tarantool tikv timescaledb typesense valkey weaviate \
    yugabyte zookeeper";

/// Words that name a program beside a datastore, and not the store itself.
const COMPANIONS: &str = "adapter admin backup cli client commander consumer dashboards envoy exporter express haproxy \
    insight mcrouter operator pgbouncer pgcat pgpool producer proxy proxysql reloader sd twemproxy ui worker";

const PORTS: [i32; 11] = [1433, 1521, 2379, 3306, 5432, 5672, 6379, 9042, 11211, 26257, 27017];

/// By the words of its image's path and of its name, or by a well-known port.
pub fn is_datastore(container: &Container) -> bool {
    let image = container.image.as_deref().unwrap_or_default().split('@').next().unwrap_or_default();
    let mut segments = image.rsplit('/');
    let base = segments.next().unwrap_or_default().split(':').next().unwrap_or_default();
    let has = |text: &str, list: &str| {
        // Digits may be a version, as in postgres16, or part of a name, as in neo4j.
        let mut words = text.split(|c: char| !c.is_ascii_alphabetic()).chain(text.split(['-', '_', '.']));
        words.any(|word| list.split_whitespace().any(|listed| listed.eq_ignore_ascii_case(word)))
    };
    // Some makers name the product in the folder, as in mssql/server.
    let folder = segments.next().filter(|_| base == "server").unwrap_or_default();
    let listens = container.ports.iter().flatten().any(|port| PORTS.contains(&port.container_port));
    let names = [base, folder, &container.name];
    !names.iter().any(|name| has(name, COMPANIONS)) && (listens || names.iter().any(|name| has(name, PRODUCTS)))
}
