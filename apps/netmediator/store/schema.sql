-- Version 1. Times are milliseconds since 1970. Each database's driver says what {key} and {text} are.

-- One life of a counter's application. It counted, and has delivered, from since_ms to until_ms.
CREATE TABLE runs (
  run {text} PRIMARY KEY,
  counter {text} NOT NULL,
  since_ms BIGINT,
  until_ms BIGINT,
  issued BIGINT NOT NULL
);
CREATE INDEX runs_by_counter ON runs (counter);

-- The unique key is what stores a batch once, also when two mediators get it at the same moment.
CREATE TABLE batches (
  id {key},
  run {text} NOT NULL,
  sequence BIGINT NOT NULL,
  counter {text} NOT NULL,
  start_ms BIGINT NOT NULL,
  end_ms BIGINT NOT NULL,
  period_ms BIGINT NOT NULL,
  records BIGINT NOT NULL,
  warnings TEXT,
  received_ms BIGINT NOT NULL,
  UNIQUE (run, sequence)
);
CREATE INDEX batches_by_time ON batches (start_ms);
CREATE INDEX batches_by_counter ON batches (counter, end_ms);

-- user_name is empty for traffic of no known user. measures holds the record's other fields, as JSON.
CREATE TABLE records (
  batch BIGINT NOT NULL,
  user_name {text} NOT NULL,
  service {text} NOT NULL,
  direction {text} NOT NULL,
  bytes BIGINT NOT NULL,
  packets BIGINT NOT NULL,
  flows BIGINT NOT NULL,
  active_bytes BIGINT NOT NULL,
  active_micros BIGINT NOT NULL,
  measures TEXT NOT NULL
);
CREATE INDEX records_by_batch ON records (batch, user_name);

CREATE TABLE gaps (
  counter {text} NOT NULL,
  start_ms BIGINT NOT NULL,
  end_ms BIGINT NOT NULL,
  reason {text} NOT NULL
);

-- Batches that came from a known counter and could not be read.
CREATE TABLE damaged (
  counter {text} NOT NULL,
  digest {text} NOT NULL,
  received_ms BIGINT NOT NULL,
  message TEXT NOT NULL,
  PRIMARY KEY (counter, digest)
);

-- The last report of each counter.
CREATE TABLE counters (
  counter {text} PRIMARY KEY,
  seen_ms BIGINT NOT NULL,
  period_ms BIGINT NOT NULL,
  sessions BIGINT NOT NULL,
  spooled BIGINT NOT NULL,
  durable BIGINT NOT NULL
);

INSERT INTO netmediator (version) VALUES (1);
