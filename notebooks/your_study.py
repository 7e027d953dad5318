# %% [markdown]
# # Does it hold across animals?
#
# Nobody publishes one session. But the step from sessions to a claim is where many mistakes are made. Sessions of one
# animal are alike, so ten of them are not ten pieces of evidence. Counting the sessions that were significant throws
# the weak ones away. And an area with more units wins almost any comparison. Here we ask each question of each
# session, and then **test the animals**.
#
# **You need** a table of spikes with the columns `session` and `animal`, or a table whose column `file` lists your
# recordings ([how to write it](../docs/studies.md)). Set `data` below to that table, or run
# `trialwise report study.csv --compare area --out results`.
#
# **The example** is the barrel cortex of 13 rats, whose whiskers were deflected (Reyes-Puerta et al. 2015). At the end
# we turn to nine sessions of two macaques, to see what can be said with too few animals.

# %% tags=["parameters"]
profile: str = "standard"  # quick makes the example smaller; one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your study
read_options: dict = None  # how to read every recording
seed: int = 0
out_dir: str = None
jobs: int = None  # sessions to ask at once; one for each core by default
only: list[str] = None  # questions, such as ["states"], or paths of your own notebooks; for your study, all by default
compare: list[str] = None  # columns to contrast, such as ["area", "genotype"]
settings: dict = None  # for every question that has them, such as {"stop_ms": 500}

# %%
from functools import partial

import numpy as np
from scipy import stats

from trialwise.datasets.barrel_cortex import load_barrel_cortex
from trialwise.datasets.two_step import SESSIONS, load_reactions
from trialwise.reproduce import Run
from trialwise.reproduce.studies import ask_sessions, open_study, questions_for, session_pages
from trialwise.simulate.animals import simulate_animals
from trialwise.study import comparisons_of, figures, pool, with_animal

run = Run("your_study", globals())
run.summary()

# %% [markdown]
# ## The study
#
# Each session is read and screened first. A file that cannot be read is named, and costs only its own row.

# %%
quick = profile == "quick"
opened = partial(open_study, jobs=run.jobs, pictures=run.own_data)
study, source = run.load(
    "reyes-puerta-2015",
    recorded=lambda: opened([with_animal(rat, rat.name) for rat in load_barrel_cortex()[-3 if quick else 0 :]]),
    simulated=lambda: opened(simulate_animals(4 if quick else 8, 1 if quick else 2, random_state=seed)),
    study=opened,
)
study

# %% [markdown]
# Your own study is asked every question. To be brief, the example gets two: does the timing between neurons stretch,
# and do neurons vary together from trial to trial? It compares putative excitatory units (E) with inhibitory ones (I).
# The simulation is asked whether activity tells the condition, and compares two layers.

# %%
names, columns = only, compare
if source.kind == "recorded":
    names = only or (["spike_timing"] if quick else ["spike_timing", "ensembles"])
    columns = compare or ["cell_type"]
if source.kind == "simulated":
    names, columns = only or ["decoding"], compare or ["layer"]
questions = questions_for(names, settings, random_state=seed)
comparisons = comparisons_of(study, columns)

# %% [markdown]
# ## Ask each session
#
# Every session gets the same analysis that it would get alone. Its answers are stored as it finishes, so a run that
# was stopped goes on where it was, and a new session costs only itself.

# %%
asked = ask_sessions(study, questions, comparisons, jobs=run.jobs, random_state=seed)
results = pool(study, questions, asked, comparisons)
results.sessions[["animal", "session", "id", "answer", "estimate", "chance"]].head(8).round(2)

# %% [markdown]
# ## From sessions to animals
#
# `pool` has made the tests already. Here is what it does. An estimate need not be 0 when there is no effect: with two
# conditions, guessing is right half of the time. So we first take away each session's **chance** value. We keep the
# sessions that were *not found*, since leaving them out would inflate the mean. Then each of the $n$ animals gives one
# number $d_a$, the mean of its sessions, and we ask whether those differ from 0:
#
# $$t = \frac{\bar d}{\mathrm{SD}(d_a) / \sqrt{n}}$$
#
# This t test has a weakness. One animal with a huge effect inflates the SD, and can hide an effect that all the others
# share. So from eight animals on we **flip signs** instead. Without an effect, each $d_a$ is as likely to be negative
# as positive. How often do random signs give a mean as far from 0 as ours?

# %%
first = results.pooled[0]
counted = results.sessions.query("id == @first.id and answer != 'cannot tell'")
effects = counted["estimate"] - counted["chance"]
d = effects.groupby(counted["animal"]).mean().dropna().to_numpy()
if len(d) >= 3:
    t = d.mean() / (d.std(ddof=1) / np.sqrt(len(d)))
    by_t = 2 * stats.t.sf(abs(t), len(d) - 1)
    signs = np.random.default_rng(seed).choice([-1, 1], size=(100_000, len(d)))
    by_signs = np.mean(abs((signs * d).mean(axis=1)) >= abs(d.mean()))
    run.say(f"For {first.id} in {len(d)} animals, t gives p = {by_t:.2g} and flipping signs gives {by_signs:.2g}.")
    run.say(f"The finding has p = {first.p:.2g}.")

# %% [markdown]
# However many sessions an animal gave, it counts once. That is why the test keeps its error rate with as few as three
# animals. A **forest plot** shows what went into it. Look for animals on both sides of chance, and for one that lies
# far from the rest.

# %%
for finding in results.pooled:
    run.finding(finding)
    if finding.estimate is not None:
        fig, caption = figures.forest(results, finding.id)
        run.save(fig, f"forest_{figures.file_name(finding.id)}", caption)

# %% [markdown]
# ## Contrasts
#
# "Found in one area and not in the other" does not show that two areas differ. We test the difference itself, and make
# it where it is fair:
#
# | the column describes | we contrast it | at equal numbers of |
# |---|---|---|
# | units (area, layer) | within each session | units |
# | trials (correct, laser) | within each session | trials of each condition |
# | sessions (day, drug) | within each animal | |
# | animals (genotype) | between animals | |
#
# The more contrasts we make, the likelier one is significant by luck. So each p is corrected for all of them, by Holm's
# method.

# %%
for finding in results.compared:
    run.finding(finding)
    if finding.estimate is not None:
        fig, caption = figures.contrast(results, finding.id)
        run.save(fig, f"forest_{figures.file_name(finding.id)}", caption)

# %% [markdown]
# ## With only two animals
#
# Many studies of primates have two animals, and two cannot show how much animals differ. We then test the sessions,
# and the answer says that it speaks of **these animals alone**. Here we ask whether cingulate cortex predicts the
# reaction time in the two-step task (Miranda et al. 2025). One macaque gave eight sessions, and the other gave one.
# This part is left out for your own study.

# %%
if not run.own_data:
    sessions = SESSIONS[-3:] if quick else SESSIONS
    macaques, their_source = run.load(
        "macaque-acc-two-step",
        recorded=lambda: opened([with_animal(load_reactions(name), name.split()[0]) for name in sessions]),
        simulated=lambda: opened(simulate_animals(2, 2, random_state=seed + 1)),
    )
    behaviour = questions_for(["behaviour"], random_state=seed)
    of_two = pool(macaques, behaviour, ask_sessions(macaques, behaviour, jobs=run.jobs, random_state=seed))
    headline = of_two.pooled[0]
    run.say(f"{headline.answer.capitalize()}. {headline.sentence} {headline.influence}")
    fig, caption = figures.forest(of_two, headline.id)
    run.save(fig, "two_animals", caption, source=their_source, sessions=of_two.sessions)

# %% [markdown]
# ## What is written
#
# `sessions.csv` has every session's numbers, and `contrasts.csv` every pair of levels. `trials.csv` and `units.csv`
# join each question's columns to your own. In your own study, each session also gets a report in `sessions/`. In
# Python, `trialwise.ask("study.csv", compare="area")` does all the steps above in one call.

# %%
run.keep(animals=len(study.animals), sessions=len(study.readable), failed_sessions=len(results.errors))
run.keep(**{finding.id: finding.estimate for finding in results.answer.findings})
if run.own_data:
    run.save_files(session_pages(results))
run.answer(results.answer)

# %%
run.finish()
