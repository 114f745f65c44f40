-- A history as schema version 1 wrote it. Every later release must open it: never edit this file.
PRAGMA journal_mode = WAL;
CREATE TABLE estimates (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    stream TEXT NOT NULL,
    time_us INTEGER NOT NULL,
    stored_s INTEGER NOT NULL,
    estimate TEXT NOT NULL
);
CREATE INDEX by_time ON estimates (stream, time_us);
PRAGMA user_version = 1;
INSERT INTO estimates VALUES (1, 'roof', 1700000000000000, 1700000000, '{"stream":"roof","state":"ok","end_index":3000,"time":"2023-11-14T22:13:20Z","age_s":0.003,"aoa_deg":10.01,"bearing_deg":null,"mse_deg2":0.0729,"std_deg":0.27,"ci95_deg":[9.48,10.54],"ci95_total_deg":[9.48,10.54],"plain_aoa_deg":22.48,"dependence":1.0,"omega":4.04,"snapshots":3000,"effective_snapshots":2646.7,"invalid_snapshots":0,"detected":true,"fit":0.995,"snr_db":-5.4,"sources":[{"aoa_deg":10.01,"mse_deg2":0.0729,"std_deg":0.27,"ci95_deg":[9.48,10.54]}],"aliases_deg":[],"method":"mt-gqmle","warnings":[]}');
