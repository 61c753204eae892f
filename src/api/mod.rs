//! The `commgraph.dev/v1alpha1` resources. Their doc comments are what `kubectl explain` prints.
#![allow(clippy::duplicated_attributes, reason = "printer columns repeat their keys")]

pub mod comm_graph;
pub mod duration;
pub mod keys;
pub mod object_ref;
pub mod pod_migration;
pub mod safety;
pub mod source;
pub mod status;

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition;
use kube::CustomResourceExt;

/// The definitions of both resources.
pub fn definitions() -> [CustomResourceDefinition; 2] {
    [comm_graph::CommGraph::crd(), pod_migration::PodMigration::crd()]
}
