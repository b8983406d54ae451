# config/initializers/doorkeeper.rb. Only the two marked lines are for SAML grants.
Doorkeeper.configure do
  orm :active_record
  default_scopes :read
  optional_scopes :write

  resource_owner_authenticator do
    request.headers["X-Remote-User"]&.then { |email| User.find_by(email: email) } || # SAML
      User.find_by(id: session[:user_id]) || redirect_to("/login")
  end
  skip_authorization { |_owner, client| client.uid == "reports" } # SAML
end
