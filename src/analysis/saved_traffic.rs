//! Reads saved scrapes and query replies as the traffic of a saved cluster.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use super::sampler::observed;
use crate::{
    input::text::{self, Text, TextError},
    terminal,
    traffic::{
        formats::reading::{Name, Reading, Side, count_once},
        inventory::Inventory,
        observation::Observation,
        resolve::{
            flow_counter::{FlowCounter, TooManyEdges},
            resolver::Resolver,
        },
        sources::files::{self, Options, SavedError},
    },
};

#[derive(Debug, thiserror::Error)]
pub enum SavedTrafficError {
    #[error(transparent)]
    Text(#[from] TextError),
    #[error("{0}: {1}")]
    Saved(String, SavedError),
    #[error("{0}: this scrape does not say which pod it is from; name the file POD.txt or NAMESPACE_POD.txt")]
    NoCaller(String),
    #[error("{0} and {1} are scrapes of one pod, and would count its traffic twice; give only one")]
    SamePod(String, String),
    #[error(transparent)]
    TooManyEdges(#[from] TooManyEdges),
}

/// The traffic that the files count between the pods of `inventory`. Other names are left out, with a warning.
pub fn read(paths: &[PathBuf], options: Options<'_>, inventory: &Inventory) -> Result<Observation, SavedTrafficError> {
    let resolver = Resolver::new(inventory, &[]);
    let (options, mut readings) = (Options { resolver: Some(&resolver), ..options }, Vec::new());
    let mut scrapes = HashMap::new();
    for path in paths {
        let Text { name, content } = text::read(path)?;
        let mut saved =
            files::read(&content, &options).map_err(|error| SavedTrafficError::Saved(name.clone(), error))?;
        saved.warnings.iter().for_each(|warning| terminal::warn(format_args!("{name}: {warning}")));
        let scraped = Some(pod_named_by(path)).filter(|pod| !resolver.resolve(pod, None).is_empty());
        if let Some(pod) = scraped.as_ref().and_then(|pod| resolver.resolve(pod, None)[0].0.pod)
            && let Some(earlier) = scrapes.insert(pod, name.clone())
        {
            return Err(SavedTrafficError::SamePod(earlier, name));
        }
        let edges = saved.readings.iter_mut().filter(|(reading, _)| reading.omission.is_none());
        for (Reading { from, to, side, .. }, _) in edges {
            let own = if *side == Side::Caller { from } else { to };
            match &scraped {
                Some(pod) if own.is_empty() => *own = pod.clone(),
                Some(pod) if own.pod.is_empty() && own.has_member(&pod.pod) => own.pod.clone_from(&pod.pod),
                None if own.is_empty() => return Err(SavedTrafficError::NoCaller(name)),
                _ => {}
            }
        }
        readings.extend(saved.readings);
    }
    let mut counter = FlowCounter::new(&resolver);
    for (reading, amount) in count_once(readings) {
        counter.add_reading(&reading, amount.count);
    }
    Ok(observed(counter)?)
}

/// No name of a namespace or pod has an underscore.
fn pod_named_by(path: &Path) -> Name {
    let file = path.file_name().unwrap_or_default().to_string_lossy();
    let stem = Path::new(file.trim_end_matches(".gz")).file_stem().unwrap_or_default().to_string_lossy();
    let (namespace, pod) = stem.split_once('_').unwrap_or(("", &stem));
    Name { namespace: namespace.to_owned(), pod: pod.to_owned(), ..Name::default() }
}
