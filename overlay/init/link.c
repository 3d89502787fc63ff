/*
 * The link's state, and which order the relay gets next.  The relay has one
 * order at a time, and the supervisor hears of a state once the relay is in it.
 */
#include <sys/param.h>

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "init.h"
#include "settings.h"

#define	MIN_PAT_INTERVAL	100
/* A slow relay's pats and retries take one part in this many of the time. */
#define	COST_FACTOR		25
#define	TIMER_RAN_OUT		"the relay's timer ran out"

/* False when there is nothing to switch: no relay, or failing closed. */
static bool switches;
static bool is_inline;
static bool must_bypass;
/* By order: whether it failed the last time. */
static bool failing[RELAY_PAT + 1];
/* Why the link is not inline, until the supervisor has been told. */
static char news[MAX_LINE];

/* What the relay is busy with, since when, and whether that is too long. */
static enum relay_order pending;
static int64_t ordered_at;
static bool overdue;
/* The set-up has reached this order. */
static enum relay_order next_setup;
/* The application failed while the relay was going inline. */
static bool recalled;
/* When the next of each order is due, and when the timer has surely run out. */
static int64_t pat_at, bypass_at, inline_at, expires_at;

static void
order(enum relay_order what)
{
	pending = what;
	ordered_at = clock_real();
	relay_send(what);
}

/* Reports the first of a run of failures. */
static bool
worked(enum relay_order what, int result, int error)
{
	static const char *const actions[] = {
		[RELAY_OPEN] = "answer",
		[RELAY_FAIL_OPEN] = "take its settings",
		[RELAY_FAIL_CLOSED] = "take its settings",
		[RELAY_BYPASS] = "join the ports",
		[RELAY_INLINE] = "go inline",
		[RELAY_PAT] = "take a pat",
	};

	if (result < 0 && !failing[what])
		warn_loudly("bypass", "the bypass relay (%s) failed to %s: %s",
		    setting("bypass.driver"), actions[what], strerror(error));
	failing[what] = result < 0;
	return (result >= 0);
}

static void
become_inline(void)
{
	is_inline = true;
	tell("link inline");
}

bool
link_is_settled(void)
{
	return (news[0] == '\0' && (pending != RELAY_INLINE || overdue));
}

/* Gives an idle relay what must come before any pat, and passes the news on. */
static void
advance(void)
{
	if (pending == RELAY_IDLE && must_bypass && clock_real() >= bypass_at)
		order(RELAY_BYPASS);
	else if (pending == RELAY_IDLE && next_setup != RELAY_IDLE)
		order(next_setup);
	if (news[0] == '\0')
		return;
	if (overdue ||
	    (must_bypass ? failing[RELAY_BYPASS] : next_setup == RELAY_IDLE)) {
		tell("link %s %s", switches ? "bypass" : "blocked", news);
		news[0] = '\0';
	}
}

void
link_open(void)
{
	const char *driver = setting("bypass.driver");

	if (strcmp(driver, "none") != 0) {
		int result = relay_start(driver);

		if (worked(RELAY_OPEN, result, errno))
			next_setup = RELAY_OPEN;
	}
	strcpy(news, "starting");
	advance();
}

bool
link_is_inline(void)
{
	return (is_inline);
}

void
link_leave(const char *reason)
{
	if (pending == RELAY_INLINE)
		recalled = true;
	else if (!is_inline)
		return;
	is_inline = false;
	must_bypass = switches;
	tell("leaving");
	snprintf(news, sizeof(news), "%s", reason[0] != '\0' ? reason : "held");
	advance();
}

static void
pace_pats(int64_t cost)
{
	int64_t timer = setting_number("bypass.timer");
	int64_t interval = MIN_PAT_INTERVAL;

	if (setting_number("bypass.slow") != 0)
		interval = MIN(COST_FACTOR * cost, timer / 4 * 3);
	pat_at = ordered_at + interval;
	expires_at = clock_real() + timer;
}

static void
conclude(enum relay_order done, const struct relay_report *report)
{
	bool good = worked(done, report->result, report->error);

	switch (done) {
	case RELAY_OPEN:
		switches = good &&
		    strcmp(setting("bypass.onFailure"), "bypass") == 0;
		/* A relay that answers late finds the application inline. */
		link_leave("the relay has answered");
		must_bypass = switches;
		next_setup = switches ? RELAY_FAIL_OPEN :
		    good ? RELAY_FAIL_CLOSED : RELAY_IDLE;
		break;
	case RELAY_BYPASS:
		must_bypass = !good;
		bypass_at = good ? 0 : clock_real() + MAX_SLEEP;
		break;
	case RELAY_INLINE:
		/* After a failure it may be half way, with no timer running. */
		must_bypass = !good || recalled;
		recalled = false;
		inline_at = good ? 0 : ordered_at + COST_FACTOR * report->duration;
		/* The timer started somewhere within the call, so pat at once. */
		pace_pats(0);
		if (!must_bypass)
			become_inline();
		break;
	case RELAY_PAT:
		pace_pats(report->duration);
		if (report->result == RELAY_EXPIRED)
			link_leave(TIMER_RAN_OUT);
		break;
	default:
		next_setup = RELAY_IDLE;
	}
}

void
link_attend(bool readable)
{
	enum relay_order done = pending;
	struct relay_report report;

	if (readable && relay_receive(&report)) {
		pending = RELAY_IDLE;
		overdue = false;
		conclude(done, &report);
	} else if (pending != RELAY_IDLE && !overdue &&
	    clock_real() - ordered_at >= setting_number("bypass.patience")) {
		overdue = true;
		worked(pending, -1, ETIMEDOUT);
		if (switches && setting_number("bypass.timer") > 0)
			link_leave("the relay does not answer");
	}
	advance();
}

void
link_settle(void)
{
	while (!link_is_settled()) {
		struct pollfd reports = { relay_fd(), POLLIN, 0 };

		link_attend(poll(&reports, 1, MAX_SLEEP) > 0);
	}
}

bool
link_relay_is_busy(void)
{
	return (pending != RELAY_IDLE && !overdue);
}

static void
keep_timer_running(void)
{
	if (clock_real() >= expires_at)
		link_leave(TIMER_RAN_OUT);
	else if (clock_real() >= pat_at)
		order(RELAY_PAT);
}

void
link_sustain(void)
{
	if (!link_is_settled() || (switches && pending != RELAY_IDLE))
		return;
	if (is_inline) {
		if (switches && setting_number("bypass.timer") > 0)
			keep_timer_running();
	} else if (!switches)
		become_inline();
	else if (clock_real() >= inline_at)
		order(RELAY_INLINE);
}
