//! Builds a [`World`] once: from saved manifests, or by listing a live cluster.

use std::collections::BTreeSet;

use kube::{Api, Client, Resource, ResourceExt, api::ListParams, core::DeserializeGuard};

use super::{
    objects::Watched,
    pool::Pools,
    verdict::is_operator,
    world::{self, World, for_each_kind},
};
use crate::{api::comm_graph::CommGraphSpec, input::manifests::Manifest};

/// Kinds whose objects have no namespace.
const CLUSTER_SCOPED: [&str; 5] = ["Node", "Namespace", "PersistentVolume", "CSINode", "CommGraph"];

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("{origin}: the {kind} {name:?} cannot be read: {cause}")]
    Object { origin: String, kind: String, name: String, cause: String },
    #[error("cannot list {plural}")]
    List { plural: String, source: Box<kube::Error> },
}

/// A world, and which kinds it is blind to.
#[derive(Default)]
pub struct Loaded {
    pub world: World,
    /// The plural names of the kinds of which there was no manifest, or that could not be listed.
    pub absent: BTreeSet<String>,
    /// What a reader of the manifests should know was passed over.
    pub warnings: Vec<String>,
}

impl Loaded {
    /// Objects of kinds that we do not use are passed over. Of two of one name, the later version is kept.
    pub fn from_manifests(manifests: Vec<Manifest>) -> Result<Self, LoadError> {
        let (mut loaded, mut pools) = (Self::default(), Pools::default());
        macro_rules! expect {
            ($kind:ty) => {
                loaded.absent.insert(<$kind>::plural(&()).into_owned())
            };
        }
        for_each_kind!(expect);
        for manifest in manifests {
            let group = manifest.api_version.rsplit_once('/').map_or("", |(group, _)| group);
            macro_rules! read {
                ($kind:ty) => {
                    if manifest.kind == <$kind>::kind(&()) && group == <$kind>::group(&()) {
                        loaded.read::<$kind>(manifest, &mut pools)?;
                        continue;
                    }
                };
            }
            for_each_kind!(read);
        }
        Ok(loaded.with_own_namespace())
    }

    /// Needs only the right to list. A kind that is forbidden or not installed is absent.
    pub async fn from_cluster(client: &Client) -> Result<Self, LoadError> {
        let (mut loaded, mut pools) = (Self::default(), Pools::default());
        macro_rules! list {
            ($kind:ty) => {
                loaded.list::<$kind>(client, &mut pools).await?
            };
        }
        for_each_kind!(list);
        Ok(loaded.with_own_namespace())
    }

    fn read<K: Watched>(&mut self, manifest: Manifest, pools: &mut Pools) -> Result<(), LoadError> {
        let Manifest { origin, kind, mut value, .. } = manifest;
        let name = value["metadata"]["name"].as_str().unwrap_or_default().to_owned();
        let failed =
            |cause: String| LoadError::Object { origin: origin.clone(), kind: kind.clone(), name: name.clone(), cause };
        if name.is_empty() {
            // A manifest that has not been applied may leave its name to the API server.
            let unapplied = value["metadata"]["generateName"].is_string();
            return if unapplied { Ok(()) } else { Err(failed("it has no metadata.name".to_owned())) };
        }
        if kind == "CommGraph" {
            // People write these by hand, so a fault gets its whole path, and a mistyped field a warning.
            let mut note = |field: serde_ignored::Path<'_>| {
                self.warnings.push(format!("{origin}: the CommGraph {name:?} has the unknown field spec.{field}"));
            };
            serde_path_to_error::deserialize::<_, CommGraphSpec>(serde_ignored::Deserializer::new(
                &value["spec"],
                &mut note,
            ))
            .map_err(|error| failed(format!("spec.{}: {}", error.path(), error.inner()).replace("spec..", "spec")))?;
        }
        if let Some(object) = value.as_object_mut() {
            // An older version of a kind differs in nothing that we read.
            object.insert("apiVersion".to_owned(), K::api_version(&()).into());
        }
        let mut object: K = parse(&value).map_err(failed)?;
        let namespace = &mut object.meta_mut().namespace;
        *namespace = (!CLUSTER_SCOPED.contains(&kind.as_str()))
            .then(|| namespace.take().unwrap_or_else(|| "default".to_owned()));
        self.absent.remove(&*K::plural(&()));
        world::store(K::table(&mut self.world), object, pools).map_err(|error| failed(error.to_string()))
    }

    async fn list<K: Watched>(&mut self, client: &Client, pools: &mut Pools) -> Result<(), LoadError> {
        let (api, plural) = (Api::<DeserializeGuard<K>>::all(client.clone()), K::plural(&()).into_owned());
        let mut page = ListParams { field_selector: K::FIELDS.map(str::to_owned), ..ListParams::default().limit(500) };
        let essential = ["nodes", "pods"].contains(&plural.as_str());
        loop {
            let list = match api.list(&page).await {
                Ok(list) => list,
                Err(kube::Error::Api(status)) if !essential && (status.is_forbidden() || status.code == 404) => {
                    self.absent.insert(plural);
                    return Ok(());
                }
                Err(error) => return Err(LoadError::List { plural, source: Box::new(error) }),
            };
            for object in list.items {
                let (origin, kind, name) = ("the cluster".to_owned(), K::kind(&()).into_owned(), object.name_any());
                let stored = object.0.map_err(|invalid| invalid.error).and_then(|object| {
                    world::store(K::table(&mut self.world), object, pools).map_err(|error| error.to_string())
                });
                stored.map_err(|cause| LoadError::Object { origin, kind, name, cause })?;
            }
            page.continue_token = list.metadata.continue_.filter(|token| !token.is_empty());
            if page.continue_token.is_none() {
                return Ok(());
            }
        }
    }

    /// The operator never moves pods in its own namespace, so a plan made without it must not either.
    fn with_own_namespace(mut self) -> Self {
        self.world.own_namespace =
            self.world.pods.iter().find(|pod| is_operator(pod)).map(|pod| pod.namespace.to_string());
        self
    }
}

/// Goes by way of text, as the client does: a second way to read Kubernetes' types would add megabytes to the binary.
fn parse<K: Watched>(value: &serde_json::Value) -> Result<K, String> {
    let text = format!("{value:#}");
    serde_json::from_str(&text).map_err(|error| {
        let (message, line) = (error.to_string(), text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default());
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        format!("{cause}, at `{}`", line.trim().trim_end_matches(',').chars().take(80).collect::<String>())
    })
}
