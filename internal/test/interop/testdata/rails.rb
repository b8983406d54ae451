# A Rails application round an initializer: ruby rails.rb INITIALIZER PORT REDIRECT_URI SECRET
require "erb"
require "logger"
require "rails"
require "action_controller/railtie"
require "active_record/railtie"
require "doorkeeper"

INITIALIZER, PORT, REDIRECT_URI, SECRET = ARGV
ENV["DATABASE_URL"] = "sqlite3:#{Dir.pwd}/rails.sqlite3"

class Host < Rails::Application
  config.root = Dir.pwd
  config.eager_load = false
  config.hosts.clear
  config.logger = Logger.new($stderr, level: :warn)
  config.secret_key_base = SecureRandom.hex(32)
  initializer("host.doorkeeper") { load INITIALIZER }
end
Host.initialize!
Host.routes.draw do
  use_doorkeeper
  get "/login", to: ->(_) { [200, { "Content-Type" => "text/html" }, ["Please log in"]] }
end

# Doorkeeper's tables, from the templates of its own generators.
migration_version = "[6.1]"
templates = Doorkeeper::Engine.root.join("lib/generators/doorkeeper/templates")
{ "migration" => :CreateDoorkeeperTables, "enable_pkce_migration" => :EnablePkce }.each do |file, name|
  eval ERB.new(templates.join("#{file}.rb.erb").read).result_with_hash(migration_version: migration_version)
  Object.const_get(name).migrate(:up)
end

ActiveRecord::Base.connection.create_table(:users) { |table| table.string :email }
class User < ActiveRecord::Base; end
# A request without the header must not become the last one.
User.create!([{ email: "alice@example.com" }, { email: "bob@example.com" }, { email: nil }])
%w[reports asks].each { |id| Doorkeeper::Application.create!(name: id, uid: id, secret: SECRET, redirect_uri: REDIRECT_URI) }

Rack::Handler::WEBrick.run(Host, Host: "127.0.0.1", Port: Integer(PORT), AccessLog: [])
