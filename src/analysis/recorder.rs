//! Saves a cluster's traffic and placement as the files that `simulate` and `tune` read.

use std::{
    collections::{BTreeMap, HashMap},
    fs::File,
    path::{Path, PathBuf},
    time::Duration,
};

use jiff::Timestamp;
use serde::Serialize;

use super::sampler::{SampleError, Sampler};
use crate::{
    api::{duration, object_ref::ObjectRef},
    cluster::cache::state::ClusterState,
    snapshot::pairs,
    traffic::observation::{End, Flow},
};

/// The most pairs of pods that traffic between two workloads is spread over.
const MAX_PAIRS: usize = 256;

#[derive(Debug, thiserror::Error)]
pub enum RecordError {
    #[error("spec.edges holds only totals, so there is nothing to record; give --prometheus or --mesh")]
    OnlyTotals,
    #[error("no running pod is selected; choose a namespace with -n, or all with -A")]
    NoPods,
    #[error("there was no traffic between the selected pods; `commgraph edges` shows what a source gives")]
    NoTraffic,
    #[error("cannot {verb} {}", path.display())]
    File { verb: &'static str, path: PathBuf, source: csv::Error },
    #[error(transparent)]
    Sample(#[from] SampleError),
}

/// What was written.
#[derive(Serialize)]
pub struct Recording<'a> {
    pub trace: &'a Path,
    pub placement: &'a Path,
    pub pods: usize,
    pub rounds: usize,
    pub traffic: u64,
}

/// Writes each round as it comes, so that an interrupted recording is still whole.
#[derive(Default)]
struct Recorder {
    /// Each workload's pods, as `namespace/name`.
    pods: BTreeMap<ObjectRef, Vec<String>>,
    /// Counts are whole numbers, so each pair's fraction is carried to its next round.
    owed: HashMap<(String, String), f64>,
    /// Opened with the first traffic, so that a source that fails costs no earlier recording.
    writer: Option<csv::Writer<File>>,
    rounds: usize,
    traffic: u64,
}

pub async fn record<'a>(
    cluster: &ClusterState,
    sampler: &Sampler<'_>,
    window: Option<Duration>,
    step: Option<duration::Duration>,
    [trace, placement]: [&'a Path; 2],
) -> Result<Recording<'a>, RecordError> {
    let spec = sampler.spec;
    if !spec.edges.is_empty() && spec.sources.is_empty() {
        return Err(RecordError::OnlyTotals);
    }
    let (mut recorder, mut rows) = (Recorder::default(), Vec::new());
    for pod in sampler.inventory.pods.iter().filter(|pod| pod.selected && pod.serving) {
        let name = format!("{}/{}", pod.workload.namespace, pod.name);
        rows.push([name.clone(), cluster.part_of(&pod.node, spec.topology).to_owned()]);
        recorder.pods.entry(pod.workload.clone()).or_default().push(name);
    }
    if rows.is_empty() {
        return Err(RecordError::NoPods);
    }
    let mut write = |time, flows: &[Flow]| {
        if recorder.writer.is_none() {
            create(placement, &["pod", "node"], &rows)?;
            recorder.writer = Some(create(trace, &["time", "source", "destination", "count"], &[])?);
        }
        recorder.write(time, flows).map_err(|source| RecordError::File { verb: "write", path: trace.into(), source })
    };
    if spec.lone_prometheus().is_some() {
        // The past can be read again, so nothing is written until all of it has been.
        let (series, _) = sampler.all_steps(window.unwrap_or(Duration::from_hours(24)), step).await?;
        series.each().try_for_each(|(time, flows)| write(time, &flows))?;
    } else {
        sampler.steps(window.unwrap_or(Duration::from_mins(10)), step, |time, step| write(time, &step.flows)).await?;
    }
    let Recorder { rounds, traffic, .. } = recorder;
    (traffic > 0)
        .then_some(Recording { trace, placement, pods: rows.len(), rounds, traffic })
        .ok_or(RecordError::NoTraffic)
}

fn create(path: &Path, header: &[&str], rows: &[[String; 2]]) -> Result<csv::Writer<File>, RecordError> {
    let create = || {
        let mut writer = csv::Writer::from_path(path)?;
        writer.write_record(header)?;
        rows.iter().try_for_each(|row| writer.write_record(row))?;
        writer.flush()?;
        Ok(writer)
    };
    create().map_err(|source| RecordError::File { verb: "create", path: path.into(), source })
}

impl Recorder {
    fn write(&mut self, time: Timestamp, flows: &[Flow]) -> csv::Result<()> {
        let mut counts: BTreeMap<(String, String), f64> = BTreeMap::new();
        for flow in flows {
            let (callers, callees) = (self.pods_of(&flow.from), self.pods_of(&flow.to));
            for (caller, callee, share) in pairs(callers.len(), callees.len(), MAX_PAIRS) {
                *counts.entry((callers[caller].clone(), callees[callee].clone())).or_default() += flow.count * share;
            }
        }
        let Some(writer) = &mut self.writer else { return Ok(()) };
        for (pair, count) in counts {
            let owed = self.owed.entry(pair.clone()).or_default();
            let whole = (*owed + count).round().max(0.0);
            *owed += count - whole;
            if whole > 0.0 {
                writer.write_record([format!("{time:.3}"), pair.0, pair.1, format!("{whole:.0}")])?;
                self.traffic += whole as u64;
            }
        }
        self.rounds += 1;
        Ok(writer.flush()?)
    }

    /// The pod that an end names, or all its workload's if it names none that still runs.
    fn pods_of(&self, end: &End) -> &[String] {
        let all = self.pods.get(&end.workload).map_or(&[][..], Vec::as_slice);
        let named = |name: &&String| end.pod.as_ref().is_some_and(|pod| name.rsplit('/').next() == Some(&pod.name));
        all.iter().find(named).map_or(all, std::slice::from_ref)
    }
}
