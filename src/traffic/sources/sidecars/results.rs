//! Adds up one round's scrapes, and judges whether enough of them succeeded.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{
    ScrapeTarget,
    counters::{Counters, Increase},
    reporters::Reporters,
    scrape::{Scrape, ScrapeError},
};
use crate::{
    api::comm_graph::Metric,
    traffic::{
        formats::reading::{Basis, Side},
        inventory::PodInfo,
        left_out::Omission,
        resolve::{
            flow_counter::{FlowCounter, unmatched},
            resolver::{Endpoint, WorkloadIndex},
        },
        sources::{context::ReadContext, report::SourceReport},
    },
};

/// With more than this share of the serving proxies unread, the fault is not a pod's, and nothing moves.
const MAX_UNREAD_SHARE: f64 = 0.2;

/// The other end of a proxy's traffic, or why there is none and what it is called.
type Peer = Result<Endpoint, (Omission, String)>;

/// What one proxy has gained, by its side, the peer, the basis and the counter.
type Gains = FxHashMap<(Side, Peer, Basis, usize), f64>;

/// One round's scrapes so far.
pub struct ScrapeResults<'a> {
    context: &'a ReadContext<'a>,
    metric: Metric,
    outbound: FlowCounter<'a>,
    inbound: FlowCounter<'a>,
    scraped: FxHashSet<WorkloadIndex>,
    failures: Vec<(ScrapeTarget<'a>, ScrapeError)>,
    /// The serving pods that had not been read before, so that what they have gained is unknown.
    first_read: Vec<&'a PodInfo>,
    serving_read: usize,
    has_series: bool,
    has_compared: bool,
}

impl<'a> ScrapeResults<'a> {
    /// Starts a round with no scrapes.
    pub fn new(context: &'a ReadContext<'a>, metric: Metric) -> Self {
        let (outbound, inbound) = (FlowCounter::new(context.resolver), FlowCounter::new(context.resolver));
        let (scraped, failures, first_read, serving_read, has_series, has_compared) = Default::default();
        Self {
            context,
            metric,
            outbound,
            inbound,
            scraped,
            failures,
            first_read,
            serving_read,
            has_series,
            has_compared,
        }
    }

    /// Counts what `scrape` has gained over `before`, and gives the counters to keep.
    pub(super) fn add(&mut self, target: ScrapeTarget<'a>, before: Option<&Counters>, scrape: Scrape) -> Counters {
        let before = before.filter(|before| before.is_comparable(&scrape));
        self.scraped.insert(target.endpoint.workload);
        self.serving_read += usize::from(target.pod.serving);
        self.has_series |= scrape.series.iter().any(|series| series.reading.omission.is_none());
        self.has_compared |= before.is_some();
        self.first_read.extend(Some(target.pod).filter(|pod| before.is_none() && pod.serving));
        let mut gains = Gains::default();
        let counters = Counters::advance(before, scrape, self.context.now, |it| self.count(&it, &mut gains));
        let mut largest = FxHashMap::<_, f64>::default();
        for ((side, peer, basis, _), count) in gains {
            largest.entry((side, peer, basis)).and_modify(|most| *most = most.max(count)).or_insert(count);
        }
        let own = [(target.endpoint, 1.0)];
        for ((side, peer, basis), &count) in &largest {
            let has_requests = || largest.get(&(*side, peer.clone(), Basis::Metric)).is_some_and(|count| *count > 0.0);
            match (side, peer) {
                _ if *basis == Basis::AllTcp && has_requests() => {}
                (Side::Caller, Err((why, name))) => self.outbound.left_out.add(*why, name, count),
                (Side::Callee, Err((why, name))) => {
                    self.outbound.left_out.add(*why, name, count);
                    self.outbound.add_unknown_caller(&own, count);
                }
                (Side::Caller, Ok(peer)) => self.outbound.add(&own, &[(*peer, 1.0)], count),
                (Side::Callee, Ok(peer)) => self.inbound.add(&[(*peer, 1.0)], &own, count),
            }
        }
        counters
    }

    /// Notes a proxy that was not read.
    pub(super) fn fail(&mut self, target: ScrapeTarget<'a>, error: ScrapeError) {
        self.failures.push((target, error));
    }

    /// Answers false to wait a round for a peer that may be newer than the inventory.
    fn count(&mut self, increase: &Increase<'_>, gains: &mut Gains) -> bool {
        let Increase { reading, counter, count, .. } = *increase;
        let mut gain = |peer, count| *gains.entry((reading.side, peer, reading.basis, counter)).or_default() += count;
        if let Some(why) = reading.omission {
            gain(Err((why, reading.omitted_end().to_string())), count);
            return true;
        }
        let name = if reading.side == Side::Caller { &reading.to } else { &reading.from };
        let peers = self.context.resolver.resolve(name, increase.continues_from);
        if peers.is_empty() && count > 0.0 {
            self.outbound.note_unresolved(name);
            gain(Err((Omission::Unmatched, unmatched(name))), if increase.is_new { 0.0 } else { count });
            return !increase.is_new;
        }
        peers.into_iter().for_each(|(peer, share)| gain(Ok(peer), count * share));
        true
    }

    pub fn finish(mut self, reporters: &mut Reporters) -> SourceReport {
        let resolver = self.context.resolver;
        self.outbound.divide_among_members(&self.inbound);
        let mut callees = self.outbound.callees();
        for workload in &self.scraped {
            callees.entry(resolver.workload(*workload).clone()).or_default();
        }
        let unread = self.failures.iter().map(|(target, _)| target.pod.workload.clone()).collect();
        let inbound = reporters.settle(callees, &unread, self.inbound.flows());

        self.failures.retain(|(target, _)| target.pod.serving);
        let serving = resolver.selected_pods().filter(|(pod, _)| pod.serving).count();
        // In the round that first reads them all, `baseline` says so.
        self.first_read.retain(|_| self.has_compared);
        let (failed, message) = self.health(serving);
        let mut report = SourceReport::from(if self.inbound.check().is_err() { self.inbound } else { self.outbound });
        report.left_out.counted += inbound.iter().map(|flow| flow.count).sum::<f64>();
        report.flows.extend(inbound);
        let missing = self.failures.iter().map(|(it, _)| it.pod).chain(self.first_read);
        report.unknown = reporters.with_callees(missing.map(|pod| pod.workload.clone()).collect());
        report.coverage = (serving > 0).then(|| self.serving_read as f64 / serving as f64);
        report.baseline = !self.has_compared;
        if report.failed { report } else { SourceReport { failed, message, ..report } }
    }

    /// Whether the source has failed, and what there is to say.
    fn health(&self, serving: usize) -> (bool, String) {
        let (unread, proxies) = (self.failures.len(), self.failures.len() + self.serving_read);
        // A pod that was never tried says less about the cause than one that was.
        let example =
            self.failures.iter().min_by_key(|(it, error)| (matches!(error, ScrapeError::NotReached), &it.pod.name));
        if let Some((ScrapeTarget { pod, proxy, .. }, error)) = example {
            let message = format!(
                "{unread} of {proxies} sidecars could not be read, such as {}/{} on port {}: {error}; {}",
                pod.workload.namespace,
                pod.name,
                proxy.port,
                error.advice(self.context.access.proxies()),
            );
            return (unread as f64 > MAX_UNREAD_SHARE * proxies as f64 || !self.has_series, message);
        }
        if let Some(pod) = self.first_read.iter().min_by_key(|pod| &pod.name).filter(|_| self.has_series) {
            let (first, namespace, name) = (self.first_read.len(), &pod.workload.namespace, &pod.name);
            let message = format!(
                "{first} of {proxies} sidecars were read for the first time, such as {namespace}/{name}; their traffic \
                 is known from the next reading on"
            );
            return (false, message);
        }
        let message = if serving == 0 {
            "no selected pod is serving; check the namespaces and selectors".to_owned()
        } else if proxies == 0 {
            "no selected pod has such a sidecar (Istio, Linkerd or Envoy); name a Prometheus in sources, or write edges"
                .to_owned()
        } else if !self.has_series {
            format!(
                "no sidecar has counted any {} to another pod yet; check that its metrics are on",
                self.metric.unit()
            )
        } else {
            String::new()
        };
        (!message.is_empty(), message)
    }
}
