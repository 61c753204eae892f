//! What we keep of a Namespace.

use k8s_openapi::api::core::v1 as k8s;

use super::Trim;
use super::annotations::Annotations;
use super::interner::Interner;
use super::selector::Labels;
use super::service::istio_distribution;
use crate::api::quantity::QuantityError;

#[derive(Debug, Default)]
pub struct Namespace {
    pub labels: Labels,
    pub annotations: Annotations,
    /// What Istio's annotation asks of its Services.
    pub istio: Option<&'static str>,
}

impl Trim for k8s::Namespace {
    type Trimmed = Namespace;

    fn trim(self, _: &mut Interner) -> Result<Option<Namespace>, QuantityError> {
        let (annotations, istio) = (Annotations::read(&self.metadata), istio_distribution(&self.metadata));
        let mut labels = self.metadata.labels.unwrap_or_default();
        // The API server adds this label, so a manifest that it has not seen lacks it.
        labels.extend(self.metadata.name.map(|name| ("kubernetes.io/metadata.name".to_owned(), name)));
        Ok(Some(Namespace { labels, annotations, istio }))
    }
}
