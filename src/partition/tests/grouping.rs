use super::fixture::TestCluster;
use crate::partition::graph::Graph;
use crate::partition::grouping::{Accept, Criteria, group_moves};
use crate::partition::model::{NodeId, PodId};
use crate::partition::partitioned_graph::PartitionedGraph;

#[test]
fn two_pods_that_cannot_share_their_wanted_node_do_not_take_turns_on_it() {
    let cluster = TestCluster::new(3, 4).with("a", &[0]).cpu(60).with("b", &[1]).cpu(60);
    let problem = &cluster.problem;
    let mut partition = PartitionedGraph::new(problem, &cluster.placement, Graph::new(problem, &[]));
    let criteria = Criteria::new(1.0, 1.0, Accept::Everything);

    let grouping = group_moves(&mut partition, &[NodeId(0); 2], criteria);

    assert!(grouping.groups.is_empty());
    assert_eq!(grouping.stuck.iter().map(|blocked| blocked.pod).collect::<Vec<_>>(), [PodId(1)]);
}
