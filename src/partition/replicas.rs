//! How many replicas of each workload are in each part.

use super::{
    model::{NodeId, PartId, Problem, WorkloadId},
    tally::Tally,
};

/// The most cells that full rows may take up, at four bytes each.
const MAX_CELLS: usize = 1 << 18;

/// Sparse counts, repeated in whichever form the inner loops of a search read fastest.
#[derive(Clone, Debug)]
pub(super) struct Replicas {
    tallies: Vec<Tally<PartId>>,
    shortcuts: Vec<Shortcut>,
    cells: Vec<u32>,
}

/// A [`Form`] in four bytes, so that a large cluster's shortcuts stay in the cache.
#[derive(Clone, Copy, Debug)]
struct Shortcut(u32);

#[derive(Clone, Copy, Debug)]
enum Form {
    /// The workload is one pod, in this part.
    Sole(PartId),
    /// Its count in every part is in `cells`, from this index on.
    Row(usize),
    Sparse,
}

impl Shortcut {
    const ROW: u32 = 1 << 31;

    fn new(form: Form) -> Self {
        Self(match form {
            Form::Sole(part) => part.0,
            Form::Row(start) => Self::ROW + start as u32,
            Form::Sparse => u32::MAX,
        })
    }

    #[inline]
    fn form(self) -> Form {
        match self.0 {
            part @ ..Self::ROW => Form::Sole(PartId(part)),
            u32::MAX => Form::Sparse,
            row => Form::Row((row - Self::ROW) as usize),
        }
    }
}

impl Replicas {
    pub fn new(problem: &Problem, placement: &[NodeId]) -> Self {
        Self::over(problem, placement, problem.parts.len(), |node| problem.part_of(node))
    }

    /// The same for another partition of the nodes, into so many parts.
    pub fn over(problem: &Problem, placement: &[NodeId], parts: usize, part_of: impl Fn(NodeId) -> PartId) -> Self {
        let mut tallies = vec![Tally::default(); problem.workloads.len()];
        for (pod, &node) in problem.pods.iter().zip(placement) {
            tallies[pod.workload.index()].add(part_of(node), 1);
        }
        let mut cells = Vec::new();
        let form = |tally: &Tally<PartId>| match *tally.entries() {
            [(part, 1)] => Form::Sole(part),
            [_, ..] if cells.len() + parts <= MAX_CELLS => {
                let start = cells.len();
                cells.resize(start + parts, 0);
                tally.entries().iter().for_each(|&(part, count)| cells[start + part.index()] = count);
                Form::Row(start)
            }
            _ => Form::Sparse,
        };
        Self { shortcuts: tallies.iter().map(form).map(Shortcut::new).collect(), tallies, cells }
    }

    pub fn of(&self, workload: WorkloadId) -> &Tally<PartId> {
        &self.tallies[workload.index()]
    }

    #[inline]
    pub fn count(&self, workload: WorkloadId, part: PartId) -> u32 {
        match self.shortcuts[workload.index()].form() {
            Form::Sole(own) => u32::from(own == part),
            Form::Row(start) => self.cells[start + part.index()],
            Form::Sparse => self.of(workload).get(part),
        }
    }

    /// The part of a workload that is one pod.
    #[inline]
    pub fn sole(&self, workload: WorkloadId) -> Option<PartId> {
        match self.shortcuts[workload.index()].form() {
            Form::Sole(part) => Some(part),
            _ => None,
        }
    }

    pub fn shift(&mut self, workload: WorkloadId, from: PartId, to: PartId) {
        let tally = &mut self.tallies[workload.index()];
        tally.remove(from);
        tally.add(to, 1);
        match self.shortcuts[workload.index()].form() {
            Form::Sole(_) => self.shortcuts[workload.index()] = Shortcut::new(Form::Sole(to)),
            Form::Row(start) => {
                self.cells[start + from.index()] -= 1;
                self.cells[start + to.index()] += 1;
            }
            Form::Sparse => {}
        }
    }

    /// Counts a replica that the placement lacks.
    pub fn add(&mut self, workload: WorkloadId, part: PartId) {
        self.tallies[workload.index()].add(part, 1);
        self.shortcuts[workload.index()] = Shortcut::new(Form::Sparse);
    }
}
