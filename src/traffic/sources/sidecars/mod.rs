//! Scrapes the proxy beside each selected pod.

mod counters;
mod proxy;
mod reporters;
mod results;
mod scrape;

use std::{cmp::Reverse, net::SocketAddr, panic, sync::Arc, time::Duration};

use jiff::{SignedDuration, Timestamp};
use rustc_hash::{FxHashMap, FxHashSet};
use tokio::{
    task::JoinSet,
    time::{Instant, timeout_at},
};

use self::{
    counters::Counters,
    proxy::Proxy,
    reporters::Reporters,
    results::ScrapeResults,
    scrape::{ClusterList, ScrapeError, ScrapeRequest},
};
use super::{context::ReadContext, report::SourceReport};
use crate::{
    api::{comm_graph::Metric, source::Sidecars},
    traffic::{inventory::PodInfo, resolve::resolver::Endpoint},
};

/// The most scrapes under way at once, directly and through the API server.
const CONCURRENCY: usize = 64;
const PROXIED_CONCURRENCY: usize = 16;

/// The longest that one scrape may take.
const TIMEOUT: Duration = Duration::from_secs(5);

/// One `sidecars` source, across rounds.
pub struct SidecarReader {
    settings: Sidecars,
    metric: Metric,
    began: Option<Timestamp>,
    /// By the pod's UID.
    tracked: FxHashMap<Arc<str>, Tracked>,
    reporters: Reporters,
}

#[derive(Default)]
struct Tracked {
    /// `None` until the first scrape of a pod that is older than this reader, whose past is not ours to count.
    counters: Option<Counters>,
    failed: bool,
    tried_at: Timestamp,
}

/// A selected pod that has a proxy.
#[derive(Clone, Copy)]
struct ScrapeTarget<'a> {
    pod: &'a PodInfo,
    endpoint: Endpoint,
    proxy: Proxy,
}

impl SidecarReader {
    /// A reader that has scraped nothing yet.
    pub fn new(settings: Sidecars, metric: Metric) -> Self {
        Self { settings, metric, began: None, tracked: FxHashMap::default(), reporters: Reporters::default() }
    }

    /// What status calls it.
    pub fn name(&self) -> String {
        self.settings.mesh.map_or_else(|| "sidecars".to_owned(), |mesh| format!("{mesh:?} sidecars"))
    }

    /// Scrapes every target that there is time for.
    pub async fn read(&mut self, context: &ReadContext<'_>) -> SourceReport {
        let mut targets = self.targets(context);
        self.track(&targets, context);
        let mut results = ScrapeResults::new(context, self.metric);
        let queue = self.queue(&mut targets, &mut results);
        let mut waiting = queue.iter().enumerate();

        let limit = if context.access.proxies() { PROXIED_CONCURRENCY } else { CONCURRENCY };
        let mut running = JoinSet::new();
        loop {
            while running.len() < limit && Instant::now() < context.deadline {
                let Some((position, (target, address))) = waiting.next() else { break };
                let request = self.request(*target, *address, context);
                let deadline = context.deadline.min(Instant::now() + TIMEOUT);
                running.spawn(async move {
                    (position, timeout_at(deadline, request.send()).await.unwrap_or(Err(ScrapeError::TimedOut)))
                });
            }
            let (target, result) = match running.join_next().await {
                Some(Ok((position, result))) => (queue[position].0, result),
                Some(Err(error)) if error.is_panic() => panic::resume_unwind(error.into_panic()),
                // A task is cancelled only when the process is stopping.
                Some(Err(_)) | None => break,
            };
            let tracked = self.tracked.entry(target.pod.uid.clone()).or_default();
            (tracked.failed, tracked.tried_at) = (result.is_err(), context.now);
            match result {
                Ok(scrape) => tracked.counters = Some(results.add(target, tracked.counters.as_ref(), scrape)),
                Err(error) => results.fail(target, error),
            }
        }
        waiting.for_each(|(_, (target, _))| results.fail(*target, ScrapeError::NotReached));
        results.finish(&mut self.reporters)
    }

    /// Where the user names a mesh and no container looks like it, their word is taken for every pod.
    fn targets<'a>(&self, context: &ReadContext<'a>) -> Vec<ScrapeTarget<'a>> {
        let with = |find: &dyn Fn(&PodInfo) -> Option<Proxy>| -> Vec<_> {
            let proxy = |pod| find(pod).map(|it| Proxy { port: self.settings.port.unwrap_or(it.port), ..it });
            context
                .resolver
                .selected_pods()
                .filter_map(|(pod, endpoint)| Some(ScrapeTarget { pod, endpoint, proxy: proxy(pod)? }))
                .collect()
        };
        let found = with(&|pod| Proxy::of(pod, self.settings.mesh));
        let mesh = self.settings.mesh.filter(|_| found.is_empty());
        let unmeshed = |pod: &PodInfo| Proxy::of(pod, None).is_none();
        mesh.map_or(found, |mesh| with(&|pod| unmeshed(pod).then(|| Proxy::assumed(pod, mesh))))
    }

    /// Forgets the pods that have gone. A pod that was created since this reader began counts from zero.
    fn track(&mut self, targets: &[ScrapeTarget<'_>], context: &ReadContext<'_>) {
        let current: FxHashSet<&str> = targets.iter().map(|target| &*target.pod.uid).collect();
        self.tracked.retain(|uid, _| current.contains(&**uid));
        for ScrapeTarget { pod, .. } in targets {
            // A creation time is cut to whole seconds.
            let is_younger = |began| pod.created.duration_since(began) > SignedDuration::from_secs(-1);
            let is_new = self.began.is_some_and(is_younger) && context.history.has_arrived(pod);
            let fresh = || Tracked { counters: is_new.then(|| Counters::zero(context.now)), ..Tracked::default() };
            self.tracked.entry(pod.uid.clone()).or_insert_with(fresh);
        }
        self.began.get_or_insert(context.now);
    }

    /// Proxies that answered last time go first, so that hanging ones cannot starve them; then the longest untried.
    /// An address that two pods claim is the newer one's, and is scraped once.
    fn queue<'a>(
        &self,
        targets: &mut [ScrapeTarget<'a>],
        results: &mut ScrapeResults<'a>,
    ) -> Vec<(ScrapeTarget<'a>, SocketAddr)> {
        targets.sort_by_key(|target| Reverse((target.pod.created, target.pod.serving)));
        let mut taken = FxHashSet::default();
        let mut queue = Vec::new();
        for target in targets {
            match target.pod.addresses.first().map(|ip| SocketAddr::new(*ip, target.proxy.port)) {
                Some(address) if taken.insert(address) => queue.push((*target, address)),
                _ => results.fail(*target, ScrapeError::NoAddress),
            }
        }
        queue.sort_by_cached_key(|(target, _)| self.tracked.get(&target.pod.uid).map(|it| (it.failed, it.tried_at)));
        queue
    }

    fn request(
        &self,
        ScrapeTarget { pod, proxy, .. }: ScrapeTarget<'_>,
        address: SocketAddr,
        context: &ReadContext<'_>,
    ) -> ScrapeRequest {
        let counters = self.tracked.get(&pod.uid).and_then(|tracked| tracked.counters.as_ref());
        let from_clusters = counters.is_some_and(|counters| counters.cluster_list == ClusterList::Used);
        ScrapeRequest {
            access: context.access.clone(),
            pod: pod.clone(),
            proxy,
            address,
            metric: self.metric,
            from_clusters,
        }
    }
}
