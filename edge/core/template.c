#include "template.h"

#include <string.h>

#define MIDDLE (UB_TEMPLATE_LENGTH / 2)
#define VIEW_TAPS (UB_CUT_LENGTH - UB_TEMPLATE_LENGTH)

static int32_t part_of(int32_t n) { return n < UB_TEMPLATE_LENGTH ? UB_VIEWS : n % UB_VIEWS; }
static int32_t time_of(int32_t n)
{
    return n < UB_TEMPLATE_LENGTH ? n : (n - UB_TEMPLATE_LENGTH) / UB_VIEWS * UB_VIEW_STEP + 2;
}

UB_VECTOR_LOOPS void ub_correlate(const int16_t *signal, int32_t stride, const int16_t *taps, int32_t length,
                                  int32_t *out, int32_t count)
{
    memset(out, 0, (size_t)count * sizeof *out);
    /* An inner loop of fixed length is unrolled into vector multiply-adds, with the taps kept in registers. */
    for (const int16_t *end = taps + length; taps < end; taps += UB_TEMPLATE_LENGTH, signal += UB_TEMPLATE_LENGTH) {
        int16_t held[UB_TEMPLATE_LENGTH];
        memcpy(held, taps, sizeof held);
        for (int32_t n = 0; n < count; n++) {
            const int16_t *from = signal + n * stride;
            int32_t sum = 0;
            for (int32_t k = 0; k < UB_TEMPLATE_LENGTH; k++) sum += from[k] * held[k];
            out[n] += sum;
        }
    }
}

UB_VECTOR_LOOPS void ub_template_make_taps(ub_template *template, const ub_config *config, int32_t reach_q8)
{
    int32_t part_q8[UB_PARTS], fade_q8 = reach_q8 / 4;
    for (int32_t part = 0; part < UB_PARTS; part++) {
        int32_t base_q8 = (part < UB_VIEWS ? &config->views[part] : &config->pulse)->beat_weight_q8;
        int32_t explained_q8 = template->explained_q8[part];
        /* A template explains a little of pure noise too. The views always keep some say, to find a beat at all. */
        int32_t shown_q8 = part < UB_VIEWS ? ub_max(explained_q8 - 10, 16) : ub_max(explained_q8 - 20, 1);
        part_q8[part] = base_q8 * shown_q8 * 4 / (256 - explained_q8 + 40);
    }
    int32_t taper_q8[UB_TEMPLATE_LENGTH];
    for (int32_t n = 0; n < UB_TEMPLATE_LENGTH; n++) {
        int32_t inside_q8 = reach_q8 - ub_abs(n - MIDDLE) * 256;
        taper_q8[n] = inside_q8 >= fade_q8 ? 256 : inside_q8 <= 0 ? 0 : inside_q8 * 256 / fade_q8;
        template->weight_q8[n] = part_q8[UB_VIEWS] * taper_q8[n] >> 8;
    }
    for (int32_t n = UB_TEMPLATE_LENGTH; n < UB_CUT_LENGTH; n += UB_VIEWS)
        UB_FOR_EACH_VIEW(view) template->weight_q8[n + view] = part_q8[view] * taper_q8[time_of(n)] >> 8;
    int64_t total = 1;
    for (int32_t n = 0; n < UB_CUT_LENGTH; n++) total += (int64_t) template->weight_q8[n] * ub_abs(template->shape[n]);
    int64_t gain_q30 = ((int64_t)60000 << 30) / total;
    for (int32_t n = 0; n < UB_CUT_LENGTH; n++)
        template->taps[n] =
            (int16_t)ub_limit((int64_t) template->weight_q8[n] * template->shape[n] * gain_q30 >> 30, INT16_MAX);
}

UB_VECTOR_LOOPS void ub_template_match(const ub_template *template, const ub_bank *bank, int32_t first,
                                       ub_matched *matched)
{
    /* Weights of six neighbours in 256ths, for each quarter step between two 25 Hz outputs: a windowed sinc. */
    static const int32_t between[UB_VIEW_STEP][6] = {
        {0, 0, 256, 0, 0, 0}, {8, -34, 228, 69, -17, 2}, {6, -35, 157, 157, -35, 6}, {2, -17, 69, 228, -34, 8}};
    int32_t *matched_q8 = matched->whole_q8, *coarse = matched->views;
    ub_correlate(bank->pulse, 1, template->taps, UB_TEMPLATE_LENGTH, matched_q8, UB_POSITIONS);
    ub_correlate(bank->views, UB_VIEWS, template->taps + UB_TEMPLATE_LENGTH, VIEW_TAPS, coarse + 2, UB_VIEW_POSITIONS);
    for (int32_t n = 2; n < UB_VIEW_POSITIONS + 2; n++) coarse[n] >>= 10;
    coarse[0] = coarse[1] = coarse[2];
    for (int32_t n = UB_VIEW_POSITIONS + 2; n < UB_VIEW_POSITIONS + 5; n++) coarse[n] = coarse[n - 1];

    for (int32_t n = 0; n < UB_POSITIONS / UB_VIEW_STEP; n++) {
        for (int32_t quarter = 0; quarter < UB_VIEW_STEP; quarter++) {
            int32_t sum = matched_q8[n * UB_VIEW_STEP + quarter] >> 2;
            for (int32_t k = 0; k < 6; k++) sum += coarse[n + k] * between[quarter][k];
            matched_q8[n * UB_VIEW_STEP + quarter] = sum >> 6;
        }
    }
    int64_t power = 0;
    memset(matched_q8, 0, (size_t)first * sizeof *matched_q8);
    for (int32_t n = first; n < UB_POSITIONS; n++) power += ub_square(matched_q8[n]);
    int64_t gain_q24 = ((int64_t)256 << 24) / (ub_sqrt(power / (UB_POSITIONS - first)) + 1);
    for (int32_t n = first; n < UB_POSITIONS; n++) matched_q8[n] = (int32_t)(matched_q8[n] * gain_q24 >> 24);
}

static void blend(const int16_t *restrict earlier, const int16_t *restrict later, int32_t later_q8,
                  int16_t *restrict out, int32_t count)
{
    int16_t early = (int16_t)(256 - later_q8), late = (int16_t)later_q8;
    for (int32_t n = 0; n < count; n++) out[n] = (int16_t)((earlier[n] * early + later[n] * late) >> 8);
}

static void cut_at(const ub_bank *bank, int32_t start_q8, int16_t *cut)
{
    start_q8 = ub_clamp(start_q8, 0, UB_POSITIONS * 256 - 1);
    const int16_t *pulse = bank->pulse + (start_q8 >> 8),
                  *views = bank->views + (start_q8 / UB_VIEW_STEP >> 8) * UB_VIEWS;
    blend(pulse, pulse + 1, start_q8 & 255, cut, UB_TEMPLATE_LENGTH);
    blend(views, views + UB_VIEWS, start_q8 / UB_VIEW_STEP & 255, cut + UB_TEMPLATE_LENGTH, VIEW_TAPS);
}

/* Scales a cut by the root of the weights, so that plain products of such cuts are weighted ones. */
static void weigh(const int16_t *restrict cut, const int16_t *restrict root_q15, int16_t *restrict out)
{
    for (int32_t n = 0; n < UB_CUT_LENGTH; n++) out[n] = (int16_t)((cut[n] * root_q15[n]) >> 16);
}

static int32_t product(const int16_t *a, const int16_t *b)
{
    int32_t sum = 0;
    for (int32_t n = 0; n < UB_CUT_LENGTH; n++) sum += a[n] * b[n];
    return sum;
}

static int32_t correlation_q8(const int16_t *a, int32_t a_norm, const int16_t *b, int32_t b_norm)
{
    return ub_ratio(product(a, b), (int64_t)a_norm * b_norm, 8);
}

/* At most 11000, which keeps a product of two weighted cuts within 32 bits. */
static void find_roots(const ub_template *template, int16_t *root_q15)
{
    int32_t heaviest = 1;
    for (int32_t n = 0; n < UB_CUT_LENGTH; n++) heaviest = ub_max(heaviest, template->weight_q8[n]);
    int32_t top_q12 = ub_log2_q12((uint64_t)heaviest);
    for (int32_t n = 0; n < UB_CUT_LENGTH; n++) {
        int32_t weight = template->weight_q8[n];
        int32_t like = n - (n < UB_TEMPLATE_LENGTH + UB_VIEWS ? 1 : UB_VIEWS); /* equal, but for the taper */
        if (like >= 0 && weight == template->weight_q8[like])
            root_q15[n] = root_q15[like];
        else
            root_q15[n] = (int16_t)(weight ? ub_exp2_q16((ub_log2_q12((uint64_t)weight) - top_q12) / 2) / 6 : 0);
    }
}

/* Any ringing pulse lines up with itself if it may pick its own times. Cut at the views' times instead, it adds up only
 * if each beat really has the same wave; the sign of an AC-coupled heart sound, for one, changes from beat to beat. */
static int32_t pulse_coherence_q8(const ub_bank *bank, const ub_matched *matched, const ub_path *path)
{
    int32_t sum[UB_TEMPLATE_LENGTH / 2] = {0};
    int64_t power = 0, shared = 0;
    for (int32_t beat = 0; beat < path->count; beat++) {
        int32_t row = ub_clamp((path->start_q8[beat] / UB_VIEW_STEP + 128) >> 8, 0, UB_VIEW_POSITIONS - 1);
        const int32_t *top = matched->views + 2 + row;
        top += top[1] > top[0] ? 1 : top[-1] > top[0] ? -1 : 0;
        int32_t shift_q8 = ub_limit(ub_ratio(top[1] - top[-1], 2 * top[0] - top[-1] - top[1], 7), 256);
        int32_t start =
            ub_clamp((((top - matched->views - 2) * 256 + shift_q8) * UB_VIEW_STEP + 128) >> 8, 0, UB_POSITIONS);
        const int16_t *pulse = bank->pulse + start + UB_TEMPLATE_LENGTH / 4;
        for (int32_t n = 0; n < UB_TEMPLATE_LENGTH / 2; n++) {
            sum[n] += pulse[n];
            power += pulse[n] * pulse[n];
        }
    }
    for (int32_t n = 0; n < UB_TEMPLATE_LENGTH / 2; n++) shared += ub_square(sum[n]);
    return ub_clamp(ub_ratio(shared - power, power * (path->count - 1), 8), 0, 256);
}

static void update_explained(ub_template *template, const int32_t *power, int32_t count, int32_t pulse_q8,
                             int32_t pace_q8)
{
    int64_t shown[UB_PARTS] = {0}, all[UB_PARTS] = {0};
    for (int32_t n = 0; n < UB_CUT_LENGTH; n++) {
        int64_t weight = template->weight_q8[n] + 1;
        shown[part_of(n)] += weight * template->shape[n] * template->shape[n];
        all[part_of(n)] += weight * power[n];
    }
    for (int32_t part = 0; part < UB_PARTS; part++) {
        int32_t share_q8 = part == UB_VIEWS ? pulse_q8 : ub_min(ub_ratio(shown[part] * count, all[part] * 64, 8), 256);
        template->explained_q8[part] += (share_q8 - template->explained_q8[part]) * ub_max(pace_q8, 96) / 256;
    }
}

UB_VECTOR_LOOPS void ub_template_learn(ub_template *template, const ub_bank *bank, const ub_matched *matched,
                                       ub_path *path, int32_t pace_q8)
{
    int16_t root_q15[UB_CUT_LENGTH], shape[UB_CUT_LENGTH], cut[UB_CUT_LENGTH], recent[3][UB_CUT_LENGTH];
    int32_t sum[UB_CUT_LENGTH] = {0}, power[UB_CUT_LENGTH] = {0}, norms[3] = {0}, shares = 0, fits = 0, alternation = 0;
    path->mean_fit_q8 = path->alternation_q8 = 0;
    if (path->count < 3) return;
    find_roots(template, root_q15);
    weigh(template->shape, root_q15, shape);
    int32_t shape_norm = ub_sqrt(product(shape, shape));

    for (int32_t beat = 0; beat < path->count; beat++) {
        int32_t now = beat % 3, last = (beat + 2) % 3, before = (beat + 1) % 3;
        cut_at(bank, path->start_q8[beat], cut);
        weigh(cut, root_q15, recent[now]);
        norms[now] = ub_sqrt(product(recent[now], recent[now]));
        fits += path->fit_q8[beat] = correlation_q8(recent[now], norms[now], shape, shape_norm);
        if (beat >= 2) {
            alternation += correlation_q8(recent[now], norms[now], recent[before], norms[before]);
            alternation -= correlation_q8(recent[now], norms[now], recent[last], norms[last]);
        }
        /* The peak's height is the cut's projection on the template: weighting by it is the power iteration. */
        int16_t share = (int16_t)ub_clamp(path->height_q8[beat], 1, 2047);
        shares += share;
        for (int32_t n = 0; n < UB_CUT_LENGTH; n++) {
            sum[n] += cut[n] * share;
            power[n] += cut[n] * cut[n] >> 6;
        }
    }
    path->mean_fit_q8 = fits / path->count;
    path->alternation_q8 = alternation / (path->count - 2);
    for (int32_t n = 0; n < UB_CUT_LENGTH; n++)
        template->shape[n] = (int16_t)(template->shape[n] + (sum[n] / shares - template->shape[n]) * pace_q8 / 256);
    update_explained(template, power, path->count, pulse_coherence_q8(bank, matched, path), pace_q8);
}

int32_t ub_template_offset(const ub_template *template)
{
    int64_t energy = 0, moment = 0;
    for (int32_t n = 0; n < UB_CUT_LENGTH; n++) {
        int64_t here = (int64_t) template->taps[n] * template->shape[n];
        energy += here;
        moment += here * (time_of(n) - MIDDLE);
    }
    return ub_ratio(moment, energy, 0);
}
