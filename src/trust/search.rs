//! The best paths from this node for one domain, and each node's rank.

use std::collections::BinaryHeap;

/// The part of its rank that a node passes on. At a half, nodes that link to each other in a ring
/// can at most double what flows in.
const DAMPING: f64 = 0.5;

/// Vertex 0 is this node.
pub(super) struct Link {
    pub(super) from: usize,
    pub(super) to: usize,
    /// Its place in the `peers` of `from`.
    pub(super) listed: usize,
    pub(super) trust: f64,
    pub(super) strictness: Strictness,
}

/// What a link, or a chain of links, says about a domain. A chain's is the greatest of its links'.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Strictness {
    Wildcard,
    Named,
    /// The operator wants DNSSEC, whatever is named.
    Strict,
}

/// One path, by its last link.
#[derive(Clone, Copy)]
pub(super) struct Label {
    pub(super) value: f64,
    vertex: usize,
    hops: usize,
    strictness: Strictness,
    /// The link, and the label that it extends.
    arrival: Option<(usize, usize)>,
}

impl Label {
    pub(super) fn needs_dnssec(&self) -> bool {
        self.strictness != Strictness::Named
    }
}

pub(super) struct Paths {
    labels: Vec<Label>,
    /// For each vertex, its best path that needs no DNSSEC and its best that does.
    best: Vec<[Option<usize>; 2]>,
}

impl Paths {
    /// Dijkstra's algorithm on products. Under a hop limit a worse but shorter path may be the one that
    /// gets further, so a vertex is settled again whenever it is reached in fewer hops.
    ///
    /// `wildcards[v]` are the `*` links from `v`. `opened` are the other links to use, in ascending order.
    pub(super) fn search(
        links: &[Link],
        wildcards: &[Vec<usize>],
        opened: &[usize],
        max_hops: usize,
    ) -> Self {
        let start = Label { value: 1.0, vertex: 0, hops: 0, strictness: Strictness::Wildcard, arrival: None };
        let mut reach = Self { labels: vec![start], best: vec![[None; 2]; wildcards.len()] };
        let mut fewest_hops = vec![[usize::MAX; 3]; wildcards.len()];
        // The bits of floats that are not negative sort as the floats do.
        let mut queue = BinaryHeap::from([(start.value.to_bits(), max_hops, 0)]);
        while let Some((_, hops_left, index)) = queue.pop() {
            let label = reach.labels[index];
            let fewest = &mut fewest_hops[label.vertex][label.strictness as usize];
            if label.hops >= *fewest {
                continue;
            }
            *fewest = label.hops;
            reach.best[label.vertex][usize::from(label.needs_dnssec())].get_or_insert(index);
            if hops_left == 0 {
                continue;
            }
            let named = opened[opened.partition_point(|&id| links[id].from < label.vertex)..].iter();
            for &id in named.take_while(|&&id| links[id].from == label.vertex).chain(&wildcards[label.vertex])
            {
                let link = &links[id];
                let next = Label {
                    value: (label.value * link.trust).abs(),
                    vertex: link.to,
                    hops: label.hops + 1,
                    strictness: label.strictness.max(link.strictness),
                    arrival: Some((id, index)),
                };
                // A detour out through a named link and back must not turn `*` into a name.
                if next.hops < fewest_hops[link.to][next.strictness as usize]
                    && reach.back_from(label).all(|earlier| earlier.vertex != link.to)
                {
                    queue.push((next.value.to_bits(), hops_left - 1, reach.labels.len()));
                    reach.labels.push(next);
                }
            }
        }
        reach
    }

    pub(super) fn paths_to(&self, vertex: usize) -> impl Iterator<Item = Label> {
        self.best[vertex].into_iter().flatten().map(|index| self.labels[index])
    }

    pub(super) fn best_path_to(&self, vertex: usize) -> Option<Label> {
        self.paths_to(vertex).max_by(|a, b| a.value.total_cmp(&b.value))
    }

    /// The links of a path, first to last.
    pub(super) fn links_of(&self, label: Label) -> Vec<usize> {
        let mut links: Vec<_> = self.back_from(label).filter_map(|step| Some(step.arrival?.0)).collect();
        links.reverse();
        links
    }

    fn back_from(&self, label: Label) -> impl Iterator<Item = Label> {
        std::iter::successors(Some(label), |step| Some(self.labels[step.arrival?.1]))
    }
}

/// PageRank with all of its seed at this node, cut off at the hop limit. What a node does not pass on is
/// lost, not spread: no rank arises anywhere else.
pub(super) fn ranks(links: &[Link], vertices: usize, max_hops: usize) -> Vec<f64> {
    let mut outflow = vec![0.0_f64; vertices];
    links.iter().for_each(|link| outflow[link.from] += link.trust);
    let mut ranks = vec![0.0; vertices];
    ranks[0] = 1.0;
    let mut wave = ranks.clone();
    for _ in 0..max_hops {
        let mut next = vec![0.0; vertices];
        for link in links {
            next[link.to] += DAMPING * wave[link.from] * link.trust / outflow[link.from].max(1.0);
        }
        ranks.iter_mut().zip(&next).for_each(|(rank, gain)| *rank += gain);
        wave = next;
    }
    ranks
}
