#include "beats.h"

#include <string.h>

#include "tuning.h"

#define PERIOD_Q8_TIMES_CBPM (6000 * UB_RATE_HZ * 256)
#define MIDDLE_ROW (UB_TEMPLATE_LENGTH / 2 / UB_VIEW_STEP)
#define TAPER_Q8 154 /* of the period: the template fades out by there */
#define NARROWING_Q8 50
#define GIVEN_LIKENESS_Q8 170
#define TEMPLATE_PACE_Q8 50 /* a second */
#define RECENTRE_SAMPLES 10
#define RESEED_ALTERNATION_Q8 25
#define RESEED_S 3
#define RESEED_MARGIN_Q8 15 /* a new template is judged on the beats that it came from, which flatters it */
#define FOLDED_BEATS 6

typedef struct {
    const ub_bank *bank;
    const ub_config *config;
    int32_t first, period_q8;
    int32_t reach_q8; /* of the template, to each side */
} setting;

int32_t ub_path_rate_cbpm(const ub_path *path, int32_t from_q8)
{
    int32_t beat = path->count - 1, cycles = 0;
    for (; beat > 0 && path->start_q8[beat - 1] >= from_q8; beat--) cycles += path->cycles[beat];
    if (!cycles) return 0;
    int32_t span_q8 = path->start_q8[path->count - 1] - path->start_q8[beat];
    return (int32_t)(((int64_t)PERIOD_Q8_TIMES_CBPM * cycles + span_q8 / 2) / span_q8);
}

int32_t ub_path_jitter_q8(const ub_path *path)
{
    int32_t changes_q8 = 0;
    for (const int32_t *at = path->start_q8 + 2; at < path->start_q8 + path->count; at++)
        changes_q8 += ub_abs(at[0] - 2 * at[-1] + at[-2]);
    return path->count > 2 ? changes_q8 / (path->count - 2) : 0;
}

static int32_t clarity_of(const ub_path *path)
{
    return ub_clamp((path->mean_fit_q8 - UB_CLEAR_FROM_Q8) * 256 / UB_CLEAR_SPAN_Q8, 0, 256);
}

static int32_t merit_of(const ub_path *path)
{
    return path->mean_fit_q8 + path->mean_height_q8 / 6 - ub_max(path->alternation_q8, 0);
}

static int32_t likeness_q8(const int16_t *shape, const int32_t *given)
{
    int64_t both = 0, shape_power = 0, given_power = 0;
    for (int32_t n = 0; n < UB_TEMPLATE_LENGTH; n++) {
        both += shape[n] * given[n];
        shape_power += ub_square(shape[n]);
        given_power += ub_square(given[n]);
    }
    return ub_ratio(both, (int64_t)ub_sqrt(shape_power) * ub_sqrt(given_power), 8);
}

/* Keeps the given shape, at the learnt size and polarity, for as long as the beats look like it. */
static void hold_given(ub_beat_search *search, const ub_config *config)
{
    int16_t *shape = search->template.shape;
    const int32_t *given = config->template_samples;
    if (ub_abs(likeness_q8(shape, given)) < GIVEN_LIKENESS_Q8) search->is_given = 0;
    if (!search->is_given) return;
    int64_t both = 0, power = 1;
    for (int32_t n = 0; n < UB_TEMPLATE_LENGTH; n++) {
        both += shape[n] * given[n];
        power += ub_square(given[n]);
    }
    for (int32_t n = 0; n < UB_TEMPLATE_LENGTH; n++) shape[n] = (int16_t)ub_limit(both * given[n] / power, 1 << 14);
}

static void refine(ub_beat_search *search, const setting *s, int32_t clarity_q8, int32_t pace_q8)
{
    ub_template_make_taps(&search->template, s->config, s->reach_q8);
    ub_template_match(&search->template, s->bank, s->first, &search->matched);
    ub_find_peaks(search->matched.whole_q8, s->first, s->period_q8, &search->peaks);
    ub_choose_path(&search->peaks, s->period_q8, clarity_q8, &search->path);
    ub_template_learn(&search->template, s->bank, &search->matched, &search->path, pace_q8);
    if (search->is_given) hold_given(search, s->config);
}

/* Averages evenly spaced cuts: it needs no peak to stand out, but does need a steady rhythm. */
static void seed_by_folding(ub_beat_search *search, const setting *s)
{
    ub_path *path = &search->path;
    path->count = ub_min(FOLDED_BEATS, (UB_POSITIONS - UB_PADDING - s->first) * 256 / s->period_q8);
    for (int32_t beat = 0; beat < path->count; beat++) {
        path->start_q8[beat] = (UB_POSITIONS - UB_PADDING - 1) * 256 - (path->count - 1 - beat) * s->period_q8;
        path->height_q8[beat] = 256;
    }
    int64_t most = -1;
    int32_t best_back = 0;
    for (int32_t back = 0; back * UB_VIEW_STEP * 256 < s->period_q8; back++) {
        int32_t sums[4 * UB_VIEWS] = {0};
        for (int32_t beat = 0; beat < path->count; beat++) {
            int32_t row = ub_max(path->start_q8[beat] / 256 / UB_VIEW_STEP - back, 0) + MIDDLE_ROW - 2;
            for (int32_t n = 0; n < 4 * UB_VIEWS; n++) sums[n] += s->bank->views[row * UB_VIEWS + n];
        }
        int64_t energy = 0;
        for (int32_t n = 0; n < 4 * UB_VIEWS; n++) energy += ub_square(sums[n]);
        if (energy > most) {
            most = energy;
            best_back = back;
        }
    }
    for (int32_t beat = 0; beat < path->count; beat++) path->start_q8[beat] -= best_back * UB_VIEW_STEP * 256;
    ub_template_learn(&search->template, s->bank, &search->matched, path, 256);
}

/* A bare bump in every envelope: it needs no rhythm, but does need beats that stand out. */
static void seed_by_bursts(ub_beat_search *search, const setting *s)
{
    for (int32_t row = MIDDLE_ROW - 1; row <= MIDDLE_ROW + 1; row++)
        for (int32_t view = 0; view < UB_VIEWS; view++)
            search->template.shape[UB_TEMPLATE_LENGTH + row * UB_VIEWS + view] =
                (int16_t)(4096 * s->config->views[view].is_envelope);
    refine(search, s, 128, 256);
}

/* The sign of the motion depends on the operating point, so the filter's largest swings decide it. */
static void seed_as_given(ub_beat_search *search, const setting *s)
{
    ub_template *template = &search->template;
    for (int32_t n = 0; n < UB_TEMPLATE_LENGTH; n++) template->shape[n] = (int16_t)(s->config->template_samples[n] / 2);
    ub_template_make_taps(template, s->config, s->reach_q8);
    ub_template_match(template, s->bank, s->first, &search->matched);
    int64_t skew = 0;
    for (int32_t n = 0; n < UB_POSITIONS; n++)
        skew += ub_square(search->matched.whole_q8[n]) * search->matched.whole_q8[n];
    for (int32_t n = 0; skew < 0 && n < UB_TEMPLATE_LENGTH; n++) template->shape[n] = (int16_t) - template->shape[n];
    search->is_given = 1;
    refine(search, s, 0, 256);
}

static void seed(ub_beat_finder *finder, ub_beat_search *search, const setting *s)
{
    memset(search, 0, sizeof *search);
    int32_t kinds = s->config->has_template ? 3 : 2, kind = finder->attempts;
    finder->attempts = (kind + 1) % kinds;
    finder->since_attempt_s = 0;
    if (kind == 0 && s->config->has_template)
        seed_as_given(search, s);
    else if (kind == kinds - 2)
        seed_by_folding(search, s);
    else
        seed_by_bursts(search, s);
    refine(search, s, 0, 256);
    refine(search, s, clarity_of(&search->path), TEMPLATE_PACE_Q8);
}

static void shift(ub_beat_search *search, const setting *s, int32_t by_q8)
{
    for (int32_t beat = 0; beat < search->path.count; beat++) search->path.start_q8[beat] += by_q8;
    ub_template_learn(&search->template, s->bank, &search->matched, &search->path, 256);
    refine(search, s, clarity_of(&search->path), 128);
}

/* A template can wander from its middle over hours, and would lose the beat's ends. */
static void recentre(ub_beat_search *search, const setting *s)
{
    int32_t offset = ub_template_offset(&search->template);
    if (!search->is_given && ub_abs(offset) >= RECENTRE_SAMPLES) shift(search, s, offset * 256);
}

/* A better template of the same beats should mark the same instant of them. */
static void line_up(ub_beat_search *search, const setting *s, const ub_path *old)
{
    const ub_path *path = &search->path;
    int32_t lags_q8[UB_MAX_PATH], near = 0;
    if (search->is_given || path->count < 4 || old->count < 4) return;
    for (int32_t beat = 0; beat < path->count; beat++) {
        while (near + 1 < old->count && old->start_q8[near] + old->start_q8[near + 1] < 2 * path->start_q8[beat])
            near++;
        lags_q8[beat] = old->start_q8[near] - path->start_q8[beat];
    }
    int32_t lag_q8 = ub_ranked(lags_q8, path->count, path->count / 2);
    int32_t spread_q8 =
        ub_ranked(lags_q8, path->count, path->count * 3 / 4) - ub_ranked(lags_q8, path->count, path->count / 4);
    if (spread_q8 < 5 * 256 && ub_abs(lag_q8 / 256 - ub_template_offset(&search->template)) < RECENTRE_SAMPLES)
        shift(search, s, lag_q8);
}

void ub_find_beats(ub_beat_finder *finder, const ub_bank *bank, const ub_config *config, int32_t rate_cbpm,
                   int32_t still_s, ub_beat_search *scratch)
{
    ub_beat_search *search = &finder->search;
    setting s = {bank, config, ub_max(UB_PULSE_HISTORY - still_s * UB_RATE_HZ, 0), PERIOD_Q8_TIMES_CBPM / rate_cbpm, 0};
    /* The less regular the rhythm, the nearer a neighbouring beat may come. */
    s.reach_q8 = s.period_q8 * (TAPER_Q8 - ub_clamp((finder->irregularity_q8 - 16) * 3, 0, NARROWING_Q8)) >> 8;
    int jumped = ub_abs(s.period_q8 - finder->period_q8) > s.period_q8 / 7;
    finder->period_q8 = s.period_q8;
    finder->since_attempt_s = ub_older(finder->since_attempt_s);
    if (!finder->seeded) {
        seed(finder, search, &s);
        finder->seeded = 1;
    } else {
        refine(search, &s, finder->clarity_q8, TEMPLATE_PACE_Q8);
        int poor = search->path.mean_fit_q8 < UB_RESEED_FIT_Q8 || search->path.alternation_q8 > RESEED_ALTERNATION_Q8;
        if (jumped || finder->since_attempt_s >= (poor ? RESEED_S : 30)) {
            seed(finder, scratch, &s);
            if (merit_of(&scratch->path) > merit_of(&search->path) + RESEED_MARGIN_Q8) {
                line_up(scratch, &s, &search->path);
                *search = *scratch;
            }
        }
    }
    recentre(search, &s);
    finder->clarity_q8 = clarity_of(&search->path);
    int32_t jitter_q8 = finder->clarity_q8 == 256 ? ub_path_jitter_q8(&search->path) : 0; /* else it is mostly noise */
    finder->irregularity_q8 += (jitter_q8 * 256 / s.period_q8 - finder->irregularity_q8) / 4;
}
