//! Chooses the faults of each round. Kinds are dealt from shuffled decks, so that all come up.

use std::ops::RangeInclusive;

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::faults::Fault;
use crate::nemesis::Round;
use crate::trial::Stage;

/// After the wanted number of faults, the rounds that the kinds still missing may take.
const MOST_EXTRA_ROUNDS: usize = 80;

pub(crate) struct Schedule {
    /// The least number of faults. A run also goes on until it has injected each of `kinds`.
    pub(crate) faults: u64,
    /// How many faults follow the first of a round.
    pub(crate) overlap: RangeInclusive<usize>,
    pub(crate) kinds: Vec<Fault>,
}

impl Schedule {
    pub(crate) async fn play(&self, stage: &mut Stage) {
        let mut random = ChaCha8Rng::seed_from_u64(!stage.seed);
        let (mut openings, mut others) =
            (self.deck(&Fault::OPENING), self.deck(&Fault::OVERLAPPING));
        let mut extra_rounds = 0;
        loop {
            let mut opening = openings.deal(&mut random);
            let count = random.random_range(self.overlap.clone());
            let mut overlapping =
                Vec::from_iter((0..count).filter_map(|_| others.deal(&mut random)));
            if stage.tally.total() >= self.faults {
                let missing =
                    (stage.tally.missing(&openings.all), stage.tally.missing(&others.all));
                if missing.0.is_empty() && missing.1.is_empty() {
                    return;
                }
                extra_rounds += 1;
                assert!(extra_rounds <= MOST_EXTRA_ROUNDS, "never injected: {missing:?}");
                opening =
                    opening.filter(|it| missing.0.contains(it)).or(missing.0.first().copied());
                overlapping = missing.1.into_iter().take(count.max(1)).collect();
            }
            Round::new(stage, random.random()).play(opening, &overlapping).await;
        }
    }

    fn deck(&self, cards: &[Fault]) -> Deck {
        let all = cards.iter().copied().filter(|kind| self.kinds.contains(kind)).collect();
        Deck { all, left: Vec::new() }
    }
}

struct Deck {
    all: Vec<Fault>,
    left: Vec<Fault>,
}

impl Deck {
    fn deal(&mut self, random: &mut ChaCha8Rng) -> Option<Fault> {
        if self.left.is_empty() {
            self.left.extend(self.all.iter().flat_map(|&kind| vec![kind; kind.weight()]));
            self.left.shuffle(random);
        }
        self.left.pop()
    }
}
