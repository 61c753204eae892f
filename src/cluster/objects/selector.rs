//! Label selectors and node selector terms, in one form that can be compared and hashed.

use std::collections::BTreeMap;

use k8s_openapi::{
    api::core::v1::{NodeSelectorRequirement, NodeSelectorTerm},
    apimachinery::pkg::apis::meta::v1::LabelSelector,
};

pub type Labels = BTreeMap<String, String>;

/// Requirements that must all hold. The default matches everything.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Selector(Vec<Requirement>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Requirement {
    key: String,
    operator: Operator,
    values: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Operator {
    In,
    NotIn,
    Exists,
    DoesNotExist,
    Gt,
    Lt,
    /// One that Kubernetes does not define. It matches nothing.
    Unknown,
}

impl Requirement {
    fn new(key: &str, operator: &str, values: Option<&Vec<String>>) -> Self {
        let operator = match operator {
            "In" => Operator::In,
            "NotIn" => Operator::NotIn,
            "Exists" => Operator::Exists,
            "DoesNotExist" => Operator::DoesNotExist,
            "Gt" => Operator::Gt,
            "Lt" => Operator::Lt,
            _ => Operator::Unknown,
        };
        Self { key: key.to_owned(), operator, values: values.cloned().unwrap_or_default() }
    }

    fn accepts(&self, value: Option<&str>) -> bool {
        let listed = || value.is_some_and(|value| self.values.iter().any(|listed| listed == value));
        let numbers = || value?.parse::<i64>().ok().zip(self.values.first()?.parse::<i64>().ok());
        match self.operator {
            Operator::In => listed(),
            Operator::NotIn => !listed(),
            Operator::Exists => value.is_some(),
            Operator::DoesNotExist => value.is_none(),
            Operator::Gt => numbers().is_some_and(|(value, bound)| value > bound),
            Operator::Lt => numbers().is_some_and(|(value, bound)| value < bound),
            Operator::Unknown => false,
        }
    }
}

impl Selector {
    pub fn read(selector: &LabelSelector) -> Self {
        let mut result = Self::equal_to(selector.match_labels.as_ref());
        let expressions = selector.match_expressions.iter().flatten();
        result.0.extend(expressions.map(|e| Requirement::new(&e.key, &e.operator, e.values.as_ref())));
        result
    }

    /// Matches what has all these labels.
    pub fn equal_to(labels: Option<&Labels>) -> Self {
        let mut result = Self::default();
        for (key, value) in labels.into_iter().flatten() {
            result.require(key, "In", vec![value.clone()]);
        }
        result
    }

    pub fn require(&mut self, key: &str, operator: &str, values: Vec<String>) {
        let requirement = Requirement::new(key, operator, Some(&values));
        if !self.0.contains(&requirement) {
            self.0.push(requirement);
        }
    }

    pub fn matches(&self, labels: &Labels) -> bool {
        self.0.iter().all(|requirement| requirement.accepts(labels.get(&requirement.key).map(String::as_str)))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|requirement| requirement.key.as_str())
    }

    pub fn mentions(&self, key: &str) -> bool {
        self.keys().any(|own| own == key)
    }

    /// Labels of which whatever matches must have one value, for looking candidates up in an index.
    pub fn required_labels(&self) -> impl Iterator<Item = (&str, &[String])> {
        self.0.iter().filter(|r| r.operator == Operator::In).map(|r| (r.key.as_str(), r.values.as_slice()))
    }

    /// The first operator-and-values pairing that Kubernetes would refuse, by its key.
    pub fn malformed_key(&self) -> Option<&str> {
        let malformed = |requirement: &&Requirement| match requirement.operator {
            Operator::In | Operator::NotIn => requirement.values.is_empty(),
            Operator::Exists | Operator::DoesNotExist => !requirement.values.is_empty(),
            Operator::Gt | Operator::Lt | Operator::Unknown => true,
        };
        self.0.iter().find(malformed).map(|requirement| requirement.key.as_str())
    }
}

/// One term of a node affinity. An empty one matches no node.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct NodeTerm {
    labels: Selector,
    name: Selector,
}

impl NodeTerm {
    pub fn read(term: &NodeSelectorTerm) -> Self {
        let read = |list: &Option<Vec<NodeSelectorRequirement>>| {
            Selector(list.iter().flatten().map(|e| Requirement::new(&e.key, &e.operator, e.values.as_ref())).collect())
        };
        Self { labels: read(&term.match_expressions), name: read(&term.match_fields) }
    }

    pub fn matches(&self, name: &str, labels: &Labels) -> bool {
        !(self.labels.is_empty() && self.name.is_empty())
            && self.labels.matches(labels)
            && self.name.0.iter().all(|requirement| requirement.accepts(Some(name)))
    }
}
