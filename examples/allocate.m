% Allocate every slot of a data set by a simple rule, in MATLAB or Octave.
%
%   fdmc dataset --split test --episodes 20 --out slots.mat
%   octave -q --no-history examples/allocate.m
%   fdmc leaderboard --episodes 20 --policies allocations.mat greedy sca
%
% Each subcarrier goes to the downlink user with the best rate at an even share of the power.
% An uplink user joins it if that raises the subcarrier's sum. Then each budget is split evenly.

data = load('slots.mat');
if data.fdmc_dataset_version == 1
    [data.sinr_gap_db, data.evm] = deal(0);
end
kappa = 0;
if isfield(data, 'si_leakage_db')
    kappa = 10 ^ (data.si_leakage_db / 10);
end
[T, N, J, K] = size(data.cross_gain);
p = data.bs_budget_w / N;
q = data.uplink_budget_w * min(1, J / N);  % 1 x J: what each user could spend on a subcarrier
gap = 10 ^ (data.sinr_gap_db / 10);
rate = @(sinr) log2(1 + sinr ./ (gap * (1 + data.evm ^ 2 * sinr)));

downlink_user = zeros(T, N);
uplink_user = zeros(T, N);  % 0 is nobody
downlink_power_w = p * ones(T, N);
uplink_power_w = zeros(T, N);

for t = 1:T
    H = double(reshape(data.downlink_gain(t, :, :), N, K));
    G = double(reshape(data.uplink_gain(t, :, :), N, J));
    F = double(reshape(data.cross_gain(t, :, :, :), N, J, K));
    S = double(reshape(data.self_interference_gain(t, :), N, 1));
    w = data.downlink_weight(t, :);
    mu = data.uplink_weight(t, :);

    [alone, m] = max(w .* rate(H * p), [], 2);
    together = zeros(N, J);
    for i = 1:N
        downlink = rate(H(i, m(i)) * p ./ (1 + F(i, :, m(i)) .* q));
        uplink = rate(G(i, :) .* q / (1 + S(i) * (p + kappa * p)));
        together(i, :) = w(m(i)) * downlink + mu .* uplink;
    end
    [~, choice] = max([alone, together], [], 2);

    downlink_user(t, :) = m;
    uplink_user(t, :) = choice - 1;
    for r = 1:J
        held = uplink_user(t, :) == r;
        uplink_power_w(t, held) = data.uplink_budget_w(r) / sum(held);
    end
end

answers = struct('downlink_user', downlink_user, 'uplink_user', uplink_user, 'first_user', 1, ...
                 'downlink_power_w', downlink_power_w, 'uplink_power_w', uplink_power_w);
% These let the leaderboard confirm that it plays the same problem.
checked = {'channel_check', 'objective_check', 'downlink_weight', 'uplink_weight', ...
           'bs_budget_w', 'uplink_budget_w', 'sinr_gap_db', 'evm', 'si_leakage_db'};
for name = checked(isfield(data, checked))
    answers.(name{1}) = data.(name{1});
end
save('-v7', 'allocations.mat', '-struct', 'answers');
fprintf('Wrote %d slots to allocations.mat\n', T);
