//! Remembers the Services whose traffic does not go where their settings say.

use std::{collections::BTreeMap, sync::Arc};

use crate::partition::{cost::Shares, model::Locality};

/// A model stands while it misses neither local share by more than this.
const TOLERANCE: f64 = 0.2;
/// Less traffic than this in a round says nothing.
const LEAST_TRAFFIC: f64 = 100.0;
/// A finding lapses after this many rounds, so that a data plane which has been upgraded is tried again.
const LIFETIME: u32 = 720;

/// One round of one Service's traffic between known pods.
#[derive(Clone, Debug, Default)]
pub struct Comparison {
    pub traffic: f64,
    pub measured: Shares,
    /// What the model in use expects, what the Service's settings would give, and what each of [`Locality::ALL`] would.
    pub modelled: Shares,
    pub declared: Shares,
    pub alternatives: [Shares; 3],
}

/// How a Service's callers really choose.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    pub locality: Locality,
    /// Whether they stay nearer than they were asked to. Otherwise they ignore a setting.
    pub is_narrower: bool,
    pub measured: Shares,
    pub declared: Shares,
    age: u32,
}

#[derive(Clone, Debug, Default)]
pub struct MeasuredRouting {
    findings: BTreeMap<Arc<str>, Finding>,
    /// For how many rounds in a row each Service's model has been refuted.
    refuted: BTreeMap<Arc<str>, u32>,
}

impl MeasuredRouting {
    /// Takes in a round. A model is replaced once it has been refuted in `patience` rounds in a row.
    pub fn note(&mut self, comparisons: BTreeMap<Arc<str>, Comparison>, patience: u32) {
        self.findings.retain(|_, finding| {
            finding.age += 1;
            finding.age < LIFETIME
        });
        let before = std::mem::take(&mut self.refuted);
        for (service, comparison) in comparisons {
            let Comparison { traffic, measured, modelled, declared, alternatives } = comparison;
            let error = |model: Shares| (model.part - measured.part).abs().max((model.zone - measured.zone).abs());
            if traffic < LEAST_TRAFFIC || error(modelled) <= TOLERANCE {
                continue;
            }
            let rounds = before.get(&service).map_or(1, |rounds| rounds + 1);
            // Of those that fit equally, the widest.
            let error_of = |locality: &Locality| (error(alternatives[*locality as usize]) * 1e6).round() as i64;
            let locality = Locality::ALL.into_iter().min_by_key(error_of).unwrap_or_default();
            let fits = error(alternatives[locality as usize]) <= error(modelled) / 2.0;
            // Connections that stay open fit no setting. The model then promises no more than was measured.
            let promises = |model: Shares| (model.part - measured.part).max(model.zone - measured.zone) > TOLERANCE;
            let kept = Locality::ALL.into_iter().rfind(|it| !promises(alternatives[*it as usize])).unwrap_or_default();
            let locality = if fits { locality } else { kept };
            let best = alternatives[locality as usize];
            let falls_short = promises(modelled) && best.part + best.zone < modelled.part + modelled.zone - 1e-6;
            if rounds < patience {
                self.refuted.insert(service, rounds);
            } else if error(declared) <= TOLERANCE {
                self.findings.remove(&service);
            } else if fits || falls_short {
                let is_narrower = best.part + best.zone > declared.part + declared.zone;
                self.findings.insert(service, Finding { locality, is_narrower, measured, declared, age: 0 });
            }
        }
    }

    pub fn of(&self, service: &str) -> Option<&Finding> {
        self.findings.get(service)
    }

    pub fn is_empty(&self) -> bool {
        self.findings.is_empty()
    }
}
