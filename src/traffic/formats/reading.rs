//! One series as an edge between two names, before the names are looked up in a cluster.

use std::{
    fmt,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash},
    net::{IpAddr, SocketAddr},
};

use rustc_hash::FxHashSet;

use super::{members::MemberShares, query_reply::Point};
use crate::{api::kind::Kind, traffic::left_out::Omission};

/// Plain TCP has no requests, so this many of its bytes weigh as much as one: about a small query with its reply.
pub const BYTES_PER_REQUEST: f64 = 1024.0;

/// What a source calls one end of an edge. A part that it does not give is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Name {
    pub namespace: String,
    /// The kind of `workload`.
    pub kind: Option<Kind>,
    /// The name of its workload or Service.
    pub workload: String,
    pub pod: String,
    /// The Service through which its workload was called, which may select only some of its pods.
    pub service: String,
    /// Its address, with port 0 where none is given.
    pub address: Option<SocketAddr>,
    /// Whether its pod may be in a linked cluster, so that it is ours only if we have that very pod.
    pub may_be_remote: bool,
}

/// Which end's proxy or agent counted a series.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    /// The caller's, or the only observer.
    Caller,
    /// The callee's.
    Callee,
}

/// What a series has counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Basis {
    /// The metric itself.
    Metric,
    /// Under `Requests`, the bytes of connections that carry no requests.
    PlainTcp,
    /// Under `Requests`, the bytes of all connections. They count only for an edge that has no requests.
    AllTcp,
}

/// The edge that one series counts.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Reading {
    pub from: Name,
    pub to: Name,
    /// Who counted it.
    pub side: Side,
    /// Equal for the two sides' readings of one edge.
    pub edge: u64,
    pub basis: Basis,
    /// Why it is no edge between two of our pods, if its labels alone show that. An end may then have no name.
    pub omission: Option<Omission>,
}

impl Reading {
    /// What one unit of the series is in the metric.
    pub fn weight(&self) -> f64 {
        if self.basis == Basis::Metric { 1.0 } else { 1.0 / BYTES_PER_REQUEST }
    }

    /// The end to show as an example of its omission.
    pub fn omitted_end(&self) -> &Name {
        let is_caller =
            matches!(self.omission, Some(Omission::Unlabelled(Side::Caller) | Omission::Unnamed(Side::Caller)));
        if is_caller { &self.from } else { &self.to }
    }
}

pub fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

/// Uses each end's finest name alone, since an agent may know the workload of its own pod and not of the peer.
pub fn edge_key(ends: [&Name; 2]) -> u64 {
    hash(ends.map(|end| {
        let name = if end.pod.is_empty() { &end.workload } else { &end.pod };
        (&end.namespace, name, end.address.filter(|_| name.is_empty()))
    }))
}

impl Name {
    /// Whether it names nothing: a namespace alone does not.
    pub fn is_empty(&self) -> bool {
        self.workload.is_empty() && self.pod.is_empty() && self.address.is_none()
    }

    /// Whether `pod` is named as a StatefulSet names its members, if the workload is one.
    pub fn has_member(&self, pod: &str) -> bool {
        let ordinal = pod.strip_prefix(&self.workload).and_then(|rest| rest.strip_prefix('-'));
        matches!(self.kind, None | Some(Kind::StatefulSet))
            && ordinal.is_some_and(|ordinal| ordinal.parse::<u32>().is_ok())
    }

    /// Its pod, if that is a StatefulSet's member.
    pub fn member(&self) -> Option<&str> {
        Some(&*self.pod).filter(|pod| self.has_member(pod))
    }

    /// For traffic whose pods we cannot all know: a pod that we lack is then remote only if it is behind a mirror.
    pub fn allow_unknown_pod(&mut self) {
        self.may_be_remote &= self.kind == Some(Kind::Service);
    }
}

/// The workload, unless the pod has an identity of its own or is all that is known.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = self.kind.as_ref().map(Kind::to_string).unwrap_or_default();
        let parts = match self.address {
            _ if self.is_empty() => return Ok(()),
            _ if !self.pod.is_empty() && (self.workload.is_empty() || self.member().is_some()) => ["pod", &self.pod],
            Some(address) if self.workload.is_empty() => return address.ip().fmt(f),
            _ => [&*kind, &self.workload],
        };
        let parts: Vec<_> = [&*self.namespace].into_iter().chain(parts).filter(|part| !part.is_empty()).collect();
        f.write_str(&parts.join("/"))
    }
}

/// Reads `ip`, `ip:port` or `[ip]:port`.
pub fn parse_address(text: &str) -> Option<SocketAddr> {
    let address = text.parse().or_else(|_| text.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, 0))).ok()?;
    Some(SocketAddr::new(address.ip().to_canonical(), address.port()))
}

/// An amount of traffic that can be divided.
pub trait Divisible {
    fn total(&self) -> f64;
    fn part(&self, share: f64) -> Self;
}

impl Divisible for Vec<Point> {
    fn total(&self) -> f64 {
        self.iter().map(|(_, rate)| rate).sum()
    }

    fn part(&self, share: f64) -> Self {
        self.iter().map(|(time, rate)| (*time, rate * share)).collect()
    }
}

/// Leaves each request in one reading: drops the bytes of each edge whose requests are counted, and the callee's count
/// of each edge that its caller counts too. If the callee has members, its counts first divide the caller's among them.
pub fn count_once<T: Divisible>(mut readings: Vec<(Reading, T)>) -> Vec<(Reading, T)> {
    let pair = |it: &Reading| edge_key([&it.from, &it.to]);
    let requests = readings.iter().filter(|(it, amount)| it.basis == Basis::Metric && amount.total() > 0.0);
    let has_requests: FxHashSet<u64> = requests.map(|(it, _)| pair(it)).collect();
    readings.retain(|(it, _)| it.basis != Basis::AllTcp || !has_requests.contains(&pair(it)));

    let by = |side| readings.iter().filter(move |(reading, _)| reading.side == side);
    let member = |name: &Name| name.member().map(str::to_owned);
    let edge = |it: &Reading| hash((it.edge, it.basis, it.omission));
    let counted: FxHashSet<u64> = by(Side::Caller).map(|(reading, _)| edge(reading)).collect();
    let members = MemberShares::new(
        by(Side::Callee).filter_map(|(it, amount)| Some((edge(it), member(&it.to)?, amount.total()))),
        by(Side::Caller).map(|(it, amount)| (edge(it), member(&it.to), amount.total())),
    );
    readings.retain(|(it, _)| it.side == Side::Caller || !counted.contains(&edge(it)));
    let mut kept = Vec::new();
    for (reading, amount) in readings {
        let caller = member(&reading.from);
        let itself = caller.as_ref().filter(|_| reading.from.namespace == reading.to.namespace);
        match members.of(&edge(&reading), itself).filter(|_| reading.to.pod.is_empty()) {
            Some(shares) => kept.extend(shares.into_iter().map(|(callee, share)| {
                // Which replica called which member is not known, and must not look measured.
                let from = Name { pod: caller.clone().unwrap_or_default(), ..reading.from.clone() };
                let to = Name { pod: callee.cloned().unwrap_or_default(), ..reading.to.clone() };
                (Reading { from, to, ..reading }, amount.part(share))
            })),
            None => kept.push((reading, amount)),
        }
    }
    kept
}
