#include "heart.h"

#include <string.h>

#include "config.h"
#include "tuning.h"

#define PATH_S 10
#define FIRST_SPECTRUM_S 3
#define FIRST_BEATS_S 6
#define MS_PER_SAMPLE (1000 / UB_RATE_HZ)
#define TONE_STEP (UB_RATE_HZ / UB_FTPR_RATE_HZ)
#define TONE_SAMPLES (UB_POSITIONS / TONE_STEP - 1)
#define SETTLED_MS 1200 /* by then the next beat has mostly had its say in where this one lies */
#define SETTLED_S 6
#define LATEST_MS 3000
#define SAME_BEAT_MS 12
#define CHEST_LAG_MS 150 /* of a beat's mark behind its R peak */
#define NOISE_SCORE_Q12 (4 << 12)
#define BEST_SCORE_Q12 (20 << 12) /* above the noise */

/* A beat lies at the middle of its cut. */
static int32_t age_ms_of(int32_t start_q8, int32_t delay_ms)
{
    return (((UB_PULSE_HISTORY - UB_TEMPLATE_LENGTH / 2) * 256 - start_q8) * MS_PER_SAMPLE + 128) / 256 + delay_ms;
}

static int32_t start_q8_of(int32_t age_ms, int32_t delay_ms)
{
    return (UB_PULSE_HISTORY - UB_TEMPLATE_LENGTH / 2) * 256 - (age_ms - delay_ms) * 256 / MS_PER_SAMPLE;
}

/* The filter's output rings at the template's own pitch; its positive peaks, squared, pulse at the heart's. */
static int32_t tone_rate_cbpm(const ub_heart *heart, const ub_sine *sine, int32_t span_s, int32_t about_cbpm)
{
    int16_t tone[TONE_SAMPLES];
    int32_t count = ub_min(span_s * UB_FTPR_RATE_HZ, TONE_SAMPLES), last = 0;
    const int32_t *matched_q8 = heart->finder.search.matched.whole_q8 + UB_POSITIONS - count * TONE_STEP;
    for (int32_t n = 0; n < count; n++) {
        int32_t sum = 0;
        for (int32_t k = 0; k < TONE_STEP; k++) {
            int32_t height_q8 = ub_min(ub_max(matched_q8[n * TONE_STEP + k], 0), 1280);
            sum += height_q8 * height_q8;
        }
        tone[n] = (int16_t)((sum + last) >> 9);
        last = sum;
    }
    int32_t reach_cbpm = ub_max(about_cbpm / 16, 6000 * UB_FTPR_RATE_HZ / 2 / count);
    return ub_ftpr_twv(sine, tone, count, about_cbpm - reach_cbpm, about_cbpm + reach_cbpm);
}

/* A count of faint beats hangs on its first and last beat, so the two spectral rates steady it. */
static int32_t blend_cbpm(const ub_heart *heart, int32_t counted_cbpm, int32_t tone_cbpm)
{
    if (!counted_cbpm || !tone_cbpm || heart->doubts.is_clear) return counted_cbpm;
    int32_t pull = ub_limit(tone_cbpm - counted_cbpm, 400) * UB_TONE_SHARE_Q8
                   + ub_limit(heart->tracker.rate_cbpm - counted_cbpm, 600) * UB_TRACKER_SHARE_Q8;
    return counted_cbpm + pull * (256 - heart->finder.clarity_q8) / 65536;
}

/* A window longer than the path adds the seconds that have left it, and needs every one of them. */
static int32_t window_rate_cbpm(ub_heart *heart, const ub_config *config, const ub_sine *sine, int32_t delay_ms)
{
    const ub_path *path = &heart->finder.search.path;
    int32_t window_s = config->window_s,
            rate_cbpm = blend_cbpm(heart, heart->rates.counted_cbpm, heart->rates.tone_cbpm);
    if (window_s < PATH_S) {
        int32_t from_q8 = ub_min(start_q8_of(window_s * 1000, delay_ms), path->start_q8[path->count - 2]);
        int32_t counted_cbpm = ub_path_rate_cbpm(path, from_q8);
        return blend_cbpm(heart, counted_cbpm, tone_rate_cbpm(heart, sine, window_s, counted_cbpm));
    }
    int32_t sum_cbpm = rate_cbpm * PATH_S;
    for (int32_t age_s = 1; age_s <= window_s - PATH_S; age_s++) {
        int32_t older_cbpm = heart->older_cbpm[UB_OLDER_S - age_s];
        if (!older_cbpm) return 0;
        sum_cbpm += older_cbpm;
    }
    return sum_cbpm / window_s;
}

/* The beats' share of the second that is about to leave the last 10. */
static int32_t leaving_rate_cbpm(const ub_heart *heart, int32_t delay_ms)
{
    const ub_path *path = &heart->finder.search.path;
    int32_t from_q8 = start_q8_of(PATH_S * 1000, delay_ms), to_q8 = from_q8 + UB_RATE_HZ * 256;
    int64_t cycles_q16 = 0;
    for (int32_t beat = 1; beat < path->count; beat++) {
        int32_t begin_q8 = path->start_q8[beat - 1], end_q8 = path->start_q8[beat];
        int32_t overlap_q8 = ub_min(end_q8, to_q8) - (beat == 1 ? from_q8 : ub_max(begin_q8, from_q8));
        cycles_q16 += ub_ratio(ub_max(overlap_q8, 0) * path->cycles[beat], end_q8 - begin_q8, 16);
    }
    return (int32_t)(cycles_q16 * 6000 >> 16);
}

static int32_t ub_heart_tone_cbpm(const ub_heart *heart, const ub_sine *sine, int32_t still_s)
{
    return still_s < FIRST_BEATS_S ? 0
                                   : tone_rate_cbpm(heart, sine, ub_min(still_s - 1, PATH_S), heart->tracker.rate_cbpm);
}

static void measure_rates(ub_heart *heart, const ub_sine *sine, int32_t still_s, int32_t delay_ms, ub_path *scratch)
{
    const ub_beat_search *search = &heart->finder.search;
    int32_t from_q8 = start_q8_of(PATH_S * 1000 - CHEST_LAG_MS, delay_ms);
    ub_rates *rates = &heart->rates;
    rates->counted_cbpm = rates->free_cbpm = ub_path_rate_cbpm(&search->path, from_q8);
    rates->tone_cbpm = heart->doubts.is_clear ? 0 : ub_heart_tone_cbpm(heart, sine, still_s); /* it would have no say */
    if (!heart->finder.clarity_q8) return;
    ub_choose_free_path(&search->peaks, heart->finder.period_q8, scratch);
    rates->free_cbpm = ub_path_rate_cbpm(scratch, from_q8);
}

static void track(ub_heart *heart, const ub_bank *bank, const ub_config *config, const ub_sine *sine,
                  ub_spectrum_scratch *scratch)
{
    /* Beats that have long been clear, at the tracked rate, need the spectrum only as a check now and then. */
    int32_t clear_cbpm = heart->doubts.is_clear ? heart->rates.counted_cbpm : 0;
    int settled = ub_abs(clear_cbpm - heart->tracker.rate_cbpm) < clear_cbpm / 25 && heart->confidence.percent >= 80;
    heart->settled_s = settled ? heart->settled_s % 3000 + 1 : 0;
    if (heart->settled_s > SETTLED_S && heart->settled_s % 3) return;

    ub_salience salience;
    ub_find_salience(bank, config, sine, scratch, &salience);
    ub_tracker_update(&heart->tracker, config, &salience, clear_cbpm, heart->finder.clarity_q8);
    heart->quality_percent =
        ub_clamp((heart->tracker.steady_score_q12 - NOISE_SCORE_Q12) * 100 / BEST_SCORE_Q12, 0, 100);
}

static void follow(ub_heart *heart, const ub_bank *bank, const ub_config *config, const ub_sine *sine, int32_t still_s,
                   int32_t delay_ms, ub_heart_scratch *scratch)
{
    heart->last_beat_age_ms = ub_min(heart->last_beat_age_ms + 1000, 60000);
    if (still_s < FIRST_SPECTRUM_S) return;
    track(heart, bank, config, sine, &scratch->spectrum);
    if (still_s < FIRST_BEATS_S) return;

    ub_find_beats(&heart->finder, bank, config, heart->tracker.rate_cbpm, still_s, &scratch->search);
    heart->doubts = ub_find_doubts(&heart->finder);
    measure_rates(heart, sine, still_s, delay_ms, &scratch->search.path);
    ub_confidence_update(&heart->confidence, config, &heart->tracker, &heart->finder, &heart->doubts, &heart->rates);
    int counted = heart->finder.search.path.count >= 4 && heart->rates.counted_cbpm;
    if (!counted) heart->confidence.percent = 0;

    int believed = counted && still_s >= PATH_S && heart->confidence.percent >= config->min_confidence_percent;
    UB_AGE(heart->older_cbpm, 1);
    heart->older_cbpm[UB_OLDER_S] = believed ? leaving_rate_cbpm(heart, delay_ms) : 0;
    heart->rate_cbpm = counted ? window_rate_cbpm(heart, config, sine, delay_ms) : 0;
}

static int is_trusted(const ub_path *path, int32_t beat)
{
    return path->fit_q8[beat] + path->mean_fit_q8 > 2 * UB_TRUSTED_FIT_Q8
           && path->fit_q8[beat] * 256 > path->mean_fit_q8 * UB_TRUSTED_SHARE_Q8;
}

static void report_beats(ub_heart *heart, int32_t delay_ms, ub_report *report)
{
    const ub_path *path = &heart->finder.search.path;
    int32_t least_gap_ms = ub_max(heart->finder.period_q8 * MS_PER_SAMPLE / 256 / 3, 200);
    for (int32_t beat = 1; beat < path->count && report->beat_count < UB_MAX_BEATS; beat++) {
        int32_t age_ms = age_ms_of(path->start_q8[beat], delay_ms), gap_ms = heart->last_beat_age_ms - age_ms;
        if (age_ms < SETTLED_MS + delay_ms || age_ms > LATEST_MS || gap_ms < least_gap_ms) continue;
        /* The last report's beat must still be where it was: the template may have been replaced since. */
        int chained =
            path->cycles[beat] == 1
            && ub_abs(age_ms_of(path->start_q8[beat - 1], delay_ms) - heart->last_beat_age_ms) <= SAME_BEAT_MS;
        int trusted = is_trusted(path, beat);
        ub_beat *out = &report->beats[report->beat_count++];
        out->age_ms = heart->last_beat_age_ms = age_ms;
        out->interval_ms = chained && trusted && heart->last_beat_trusted ? gap_ms : 0;
        heart->last_beat_trusted = trusted;
    }
}

static int32_t why_no_rate(const ub_heart *heart, const ub_config *config)
{
    if (heart->still_s < 9) return UB_WARMING_UP;
    if (!heart->is_beating || heart->confidence.percent < ub_max(config->min_confidence_percent, 1))
        return heart->quality_percent < 30 ? UB_WEAK_SIGNAL : UB_AMBIGUOUS;
    if (!heart->rate_cbpm) return UB_WARMING_UP;
    return ub_is_heart_rate(config, heart->rate_cbpm) ? UB_NO_REASON : UB_AMBIGUOUS;
}

void ub_heart_update(ub_heart *heart, const ub_heart_inputs *inputs, const ub_config *config, const ub_sine *sine,
                     ub_heart_scratch *scratch)
{
    ub_evidence *evidence = &heart->evidence;
    heart->still_s = inputs->still_s;
    heart->delay_ms = inputs->delay_ms + UB_PULSE_DELAY_MS;
    if (inputs->is_empty) evidence->confirmed = evidence->has_heart = 0;
    if (heart->still_s) ub_bank_update(&heart->bank, config, inputs->motion);
    ub_cancel_breathing(&heart->canceller, inputs->breathing, config, &heart->bank);
    follow(heart, &heart->bank, config, sine, heart->still_s, heart->delay_ms, scratch);
    ub_evidence_update(evidence, inputs->activity, heart, inputs->breathing, &heart->canceller, inputs->has_centre);
    heart->is_beating = evidence->has_heart;
    heart->shows_beats = evidence->has_heart && evidence->sign_q8 > 0;
    heart->was_beating = evidence->confirmed;
    heart->is_machine = evidence->is_machine;
    heart->reason = why_no_rate(heart, config);
}

void ub_heart_forget_posture(ub_heart *heart)
{
    int32_t searched_s = heart->evidence.confirmed ? 0 : heart->evidence.searched_s;
    ub_bank_forget(&heart->bank);
    memset(&heart->evidence, 0, sizeof *heart - offsetof(ub_heart, evidence));
    heart->evidence.searched_s = searched_s;
}

void ub_heart_configure(ub_heart *heart, const ub_config *old, const ub_config *config)
{
    if (config->heart_low_bpm != old->heart_low_bpm || config->heart_high_bpm != old->heart_high_bpm) {
        memset(&heart->tracker, 0, sizeof heart->tracker);
        heart->doubts.is_clear = 0;
    }
    if (memcmp(config->template_samples, old->template_samples, sizeof old->template_samples))
        heart->finder.seeded = heart->finder.attempts = 0;
}

void ub_heart_report(ub_heart *heart, ub_report *report)
{
    if (report->state != UB_EMPTY) report->quality_percent = heart->quality_percent;
    if (heart->was_beating && report->reason != UB_WARMING_UP) report->confidence_percent = heart->confidence.percent;
    if (report->reason != UB_NO_REASON) return;
    report->heart_rate_cbpm = heart->rate_cbpm;
    report_beats(heart, heart->delay_ms, report);
}

void ub_heart_trace(const ub_heart *heart, const ub_sine *sine, ub_trace *trace)
{
    trace->tracked_cbpm = heart->tracker.rate_cbpm;
    trace->counted_cbpm = heart->rates.counted_cbpm;
    trace->tone_cbpm = ub_heart_tone_cbpm(heart, sine, heart->still_s);
    for (int32_t n = 0; n < UB_RATE_HZ; n++) {
        trace->pulse_q12[n] = heart->bank.pulse[UB_PULSE_HISTORY - UB_RATE_HZ + n];
        trace->matched_q8[n] = heart->finder.search.matched.whole_q8[UB_POSITIONS - UB_PADDING - UB_RATE_HZ + n];
    }
}
