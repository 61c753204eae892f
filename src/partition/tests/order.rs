use super::fixture::TestCluster;
use crate::partition::graph::Graph;
use crate::partition::model::{NodeId, PodId};
use crate::partition::order::{Accept, Criteria, order};
use crate::partition::partitioned_graph::PartitionedGraph;

#[test]
fn two_pods_that_cannot_share_their_wanted_node_do_not_take_turns_on_it() {
    let cluster = TestCluster::new(3, 4).with("a", &[0]).cpu(60).with("b", &[1]).cpu(60);
    let problem = &cluster.problem;
    let mut partition = PartitionedGraph::new(problem, &cluster.placement, Graph::new(problem, &[]));
    let criteria = Criteria::new(1.0, 1.0, Accept::Everything);

    let ordered = order(&mut partition, &[NodeId(0); 2], criteria, &[]);

    assert!(ordered.groups.is_empty());
    assert_eq!(ordered.stuck.iter().map(|blocked| blocked.pod).collect::<Vec<_>>(), [PodId(1)]);
}
